// An OpenID provider on loopback, at which any name signs in. It prints its URL.
// An account's groups are the parts of its name, and each client's id is the algorithm of its JWTs.

import { generateKeyPairSync } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:http";
import Provider from "oidc-provider";

const ALGORITHMS = ["RS256", "RS512", "PS256", "ES256", "ES384", "EdDSA"];
const KEYS = [
  ["rsa", { modulusLength: 2048 }],
  ["ec", { namedCurve: "P-256" }],
  ["ec", { namedCurve: "P-384" }],
  ["ed25519"],
];

const server = createServer().listen(0, "127.0.0.1");
await once(server, "listening");
const url = `http://127.0.0.1:${server.address().port}`;

const provider = new Provider(url, {
  jwks: {
    keys: KEYS.map((kind) => generateKeyPairSync(...kind).privateKey.export({ format: "jwk" })),
  },
  clients: [
    // A native client may be sent back to any port of loopback.
    {
      client_id: "console",
      application_type: "native",
      token_endpoint_auth_method: "none",
      redirect_uris: ["http://127.0.0.1/console"],
    },
    ...ALGORITHMS.map((client_id) => ({
      client_id,
      client_secret: "dummy",
      grant_types: ["client_credentials"],
      response_types: [],
    })),
  ],
  clientBasedCORS: () => true,
  pkce: { required: () => true },
  findAccount: (_, accountId) => ({ accountId, claims: () => ({ sub: accountId }) }),
  extraTokenClaims: (_, token) => ({ groups: (token.accountId ?? "staff").split(".") }),
  features: {
    clientCredentials: { enabled: true },
    resourceIndicators: {
      useGrantedResource: () => true,
      getResourceServerInfo: (_, audience, { clientId }) => ({
        audience,
        scope: "vault",
        accessTokenFormat: "jwt",
        jwt: { sign: { alg: ALGORITHMS.includes(clientId) ? clientId : "RS256" } },
      }),
    },
  },
});
// The provider's own pages would else load a font from another host.
provider.use(async (context, next) => {
  await next();
  if (typeof context.body === "string")
    context.body = context.body.replace(/@import url\(.*?\);/g, "");
});
server.on("request", provider.callback());
console.error(url);
