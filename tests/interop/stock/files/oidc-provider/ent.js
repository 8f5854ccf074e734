// oidc-provider as an ENT. Its own development pages do the login: the name typed is the person.

import { generateKeyPairSync, randomUUID } from "node:crypto";
import process from "node:process";
import Provider from "oidc-provider";

const { SITE = "", PORT, PORTIQUE, CLIENT_ID = "", CLIENT_SECRET } = process.env;
const logoutUri = `${PORTIQUE}/rp/logout/back`;
const { privateKey } = generateKeyPairSync("rsa", { modulusLength: 2048 });

const provider = new Provider(SITE, {
  clients: [
    {
      client_id: CLIENT_ID,
      client_secret: CLIENT_SECRET,
      redirect_uris: [`${PORTIQUE}/rp/callback`],
      backchannel_logout_uri: logoutUri,
      backchannel_logout_session_required: true,
    },
  ],
  claims: { openid: ["sub", "idEnt", "GARPersonIdentifiant"] },
  findAccount: (_, id) => ({
    accountId: id,
    claims: () => ({ sub: id, idEnt: "Z0", GARPersonIdentifiant: id }),
  }),
  features: { backchannelLogout: { enabled: true } },
  jwks: { keys: [privateKey.export({ format: "jwk" })] },
  cookies: { keys: [randomUUID()] },
  // By default it calls no loopback address. Here it may call this one, and nothing else.
  fetch: (url, options) =>
    String(url) === logoutUri
      ? fetch(url, { ...options, dispatcher: undefined })
      : Promise.reject(new Error(`${url} is not the appliance under test`)),
});

provider.on("backchannel.error", (_, error) => console.error(error));
provider.on("server_error", (_, error) => console.error(error));
provider.listen(Number(PORT), "127.0.0.1");
