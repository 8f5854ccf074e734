# An application behind Traefik 3, for its file provider. Adapt the addresses.
# Unlike its two neighbours, this file has not been run against the real proxy.

http:
  routers:
    app:
      rule: Host(`app.example.org`)
      tls: {}
      middlewares: [portique]
      service: app

  middlewares:
    portique:
      forwardAuth:
        # Portique with `tls = false`. Over TLS, write https:// and its host name.
        address: http://127.0.0.1:8443/auth?redirect
        authRequestHeaders: [Cookie]
        # Drops the client's headers that match, then copies Portique's (GAR §5.2.1).
        # Some applications read _ as -.
        authResponseHeadersRegex: (?i)^X[-_]GAR[-_]AUTH[-_]

  services:
    app:
      loadBalancer:
        servers:
          - url: http://127.0.0.1:3000
