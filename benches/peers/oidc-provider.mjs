// oidc-provider with one client, and one invented account that signs in with no page.
import { createPrivateKey } from "node:crypto";
import { readFileSync } from "node:fs";
import { createServer } from "node:http";
import process from "node:process";

import Provider from "oidc-provider";

const port = Number(process.argv[2]);
const accountId = "dwho";

/** The stock in-memory adapter forgets all but 1,000 records, and so the benchmark's sessions. */
class Records {
  /** @type {Map<string, Record<string, unknown>>} */
  #byId = new Map();
  /** @type {Map<unknown, string>} */
  #idByUid = new Map();

  /**
   * @param {string} id
   * @param {Record<string, unknown>} record
   */
  async upsert(id, record) {
    this.#byId.set(id, record);
    if (record.uid) this.#idByUid.set(record.uid, id);
  }

  /** @param {string} id */
  async find(id) {
    return this.#byId.get(id);
  }

  /** @param {string} uid */
  async findByUid(uid) {
    return this.#byId.get(this.#idByUid.get(uid) ?? "");
  }

  /** @param {string} id */
  async consume(id) {
    const record = this.#byId.get(id);
    if (record) record.consumed = Math.floor(Date.now() / 1000);
  }

  /** @param {string} id */
  async destroy(id) {
    this.#byId.delete(id);
  }
}

const provider = new Provider(`http://127.0.0.1:${port}`, {
  adapter: Records,
  clients: [
    {
      client_id: "p3",
      client_secret: "an-invented-secret-for-platform-3",
      redirect_uris: ["https://p3.publishers.example/callback"],
    },
  ],
  jwks: { keys: [createPrivateKey(readFileSync("peer.key")).export({ format: "jwk" })] },
  cookies: { keys: ["a-throw-away-key"] },
  features: { devInteractions: { enabled: false } },
  claims: { profile: ["name", "preferred_username"], email: ["email"] },
  ttl: { AccessToken: 3600, Grant: 3600, IdToken: 300, Interaction: 900, Session: 3600 },
  findAccount: () => ({
    accountId,
    claims: () => ({
      sub: accountId,
      name: "Invented",
      preferred_username: accountId,
      email: `${accountId}@example.org`,
    }),
  }),
});

const answer = provider.callback();
createServer(async (request, response) => {
  if (!request.url?.startsWith("/interaction/")) return answer(request, response);
  const grant = new provider.Grant({ accountId, clientId: "p3" });
  grant.addOIDCScope("openid profile email");
  const result = { login: { accountId }, consent: { grantId: await grant.save() } };
  return provider.interactionFinished(request, response, result);
}).listen(port, "127.0.0.1");
