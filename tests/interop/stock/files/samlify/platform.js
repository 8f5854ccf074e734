// samlify as a platform. /app shows the attributes of the signed-in person.

import { execFileSync } from "node:child_process";
import { randomUUID } from "node:crypto";
import { readFileSync } from "node:fs";
import { createServer } from "node:http";
import process from "node:process";
import { text } from "node:stream/consumers";
import samlify from "samlify";

const { SITE, PORT, DECRYPTS, SCHEMA } = process.env;

// samlify reads nothing until it is given a schema validator.
samlify.setSchemaValidator({
  validate: async (input) =>
    execFileSync("xmllint", ["--nonet", "--noout", "--schema", SCHEMA, "-"], { input }),
});

const key = readFileSync("sp.key");
const metadata = samlify
  .ServiceProvider({
    entityID: `${SITE}/metadata`,
    signingCert: readFileSync("sp.pem"),
    nameIDFormat: ["urn:oasis:names:tc:SAML:2.0:nameid-format:transient"],
    assertionConsumerService: [
      { Binding: "urn:oasis:names:tc:SAML:2.0:bindings:HTTP-POST", Location: `${SITE}/acs` },
    ],
  })
  .getMetadata()
  // A key with no `use` is offered for both signing and encryption.
  .replace(' use="signing"', "");

const platform = samlify.ServiceProvider({ metadata, privateKey: key, encPrivateKey: key });
const portique = samlify.IdentityProvider({
  metadata: readFileSync("portique.xml"),
  isAssertionEncrypted: DECRYPTS === "true",
});

const requests = [];
const sessions = new Map();

const routes = {
  "/metadata": (_, response) => response.end(metadata),

  "/app": (request, response) => {
    const attributes = sessions.get(request.headers.cookie);
    if (attributes) return response.end(JSON.stringify(attributes));
    const { id, context } = platform.createLoginRequest(portique, "redirect");
    requests.push(id);
    response.writeHead(302, { location: context }).end();
  },

  "/acs": async (request, response) => {
    const body = Object.fromEntries(new URLSearchParams(await text(request)));
    const expected = { inResponseTo: requests };
    const { extract } = await platform.parseLoginResponse(portique, "post", { body }, expected);
    const cookie = `session=${randomUUID()}`;
    sessions.set(cookie, extract.attributes);
    response.writeHead(303, { location: "/app", "set-cookie": cookie }).end();
  },
};

createServer(async (request, response) => {
  try {
    await routes[new URL(request.url, SITE).pathname](request, response);
  } catch (error) {
    console.error(error);
    response.writeHead(500).end(String(error));
  }
}).listen(Number(PORT), "127.0.0.1");
