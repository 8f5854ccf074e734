// oidc-provider with ProConnect's rules: ES256, userinfo as a signed JWT, one scope for each claim,
// `acr_values=eidas1`, and no Basic authentication. Each start makes a new signing key.

import { generateKeyPairSync, randomUUID } from "node:crypto";
import process from "node:process";
import Provider from "oidc-provider";

const { SITE = "", PORT, PORTIQUE, CLIENT_ID = "", CLIENT_SECRET, CLIENT_AUTH, KID } = process.env;
const ACR = "eidas1";
const AGENT = { given_name: "Anaïs", usual_name: "Lefèvre", siret: "00000000000000" };
const clientKeys = `${PORTIQUE}/oidc/jwks`;
const { privateKey } = generateKeyPairSync("ec", { namedCurve: "P-256" });

const provider = new Provider(SITE, {
  clients: [
    {
      client_id: CLIENT_ID,
      token_endpoint_auth_method: CLIENT_AUTH,
      ...(CLIENT_SECRET ? { client_secret: CLIENT_SECRET } : { jwks_uri: clientKeys }),
      redirect_uris: [`${PORTIQUE}/rp/callback/agents`],
      post_logout_redirect_uris: [`${PORTIQUE}/rp/logout/done`],
      id_token_signed_response_alg: "ES256",
      userinfo_signed_response_alg: "ES256",
    },
  ],
  acrValues: [ACR],
  claims: {
    openid: ["sub"],
    given_name: ["given_name"],
    usual_name: ["usual_name"],
    siret: ["siret"],
  },
  findAccount: (_, id) => ({ accountId: id, claims: () => ({ sub: id, ...AGENT }) }),
  features: { devInteractions: { enabled: false }, jwtUserinfo: { enabled: true } },
  jwks: { keys: [{ ...privateKey.export({ format: "jwk" }), kid: KID }] },
  cookies: { keys: [randomUUID()] },
  // By default it calls no loopback address. Here it may call this one, and nothing else.
  fetch: (url, options) =>
    String(url) === clientKeys
      ? fetch(url, { ...options, dispatcher: undefined })
      : Promise.reject(new Error(`${url} is not the appliance under test`)),
});

// oidc-provider itself takes a secret in a header or in the form, whichever is registered.
provider.use((context, next) => {
  context.assert(context.path !== "/token" || !context.get("authorization"), 401, "no Basic here");
  return next();
});

// The login page. Any password will do.
provider.use(async (context, next) => {
  if (!context.path.startsWith("/interaction/")) return next();
  const { params } = await provider.interactionDetails(context.req, context.res);
  context.assert(params.acr_values === ACR, 400, `acr_values must be ${ACR}`);
  if (context.method === "GET") {
    context.body = '<form method="post"><input type="password" name="password"></form>';
    return;
  }
  const grant = new provider.Grant({ accountId: "agent-1", clientId: CLIENT_ID });
  grant.addOIDCScope(params.scope);
  const result = {
    login: { accountId: "agent-1", acr: ACR },
    consent: { grantId: await grant.save() },
  };
  context.redirect(await provider.interactionResult(context.req, context.res, result));
});

provider.on("grant.error", (_, error) => console.error(error));
provider.on("server_error", (_, error) => console.error(error));
provider.listen(Number(PORT), "127.0.0.1");
