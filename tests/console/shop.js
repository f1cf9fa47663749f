// Runs the example shop behind two taps, which record every byte to and from it.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { connect, createServer } from "node:net";
import { after } from "node:test";
import { fileURLToPath } from "node:url";

import { newTenant, post, url } from "../clients/node/support.js";

const SHOP = fileURLToPath(new URL("../../examples/shop/shop.py", import.meta.url));

async function tap(target) {
  const chunks = [];
  const server = createServer((near) => {
    const far = connect(new URL(target()).port, "127.0.0.1");
    for (const socket of [near, far]) {
      socket.on("data", (chunk) => chunks.push(chunk)).on("error", () => {});
      socket.unref();
    }
    near.pipe(far).pipe(near);
  });
  await once(server.listen(0, "127.0.0.1").unref(), "listening");
  return {
    url: `http://127.0.0.1:${server.address().port}`,
    text: () => Buffer.concat(chunks).toString(),
  };
}

export const admin = await newTenant({ cvc_retention: 60 });

export async function keyOf(fields) {
  return (await post(admin, "/applications", { name: crypto.randomUUID(), ...fields })).body.key;
}

let shopUrl;
/** Between the browser and the shop. */
export const front = await tap(() => shopUrl);
/** Between the shop and the vault. */
export const back = await tap(() => url);

export const pageKey = await keyOf({
  type: "public",
  permissions: ["token:create"],
  allowed_origins: [front.url],
});
const shop = spawn("python3", [SHOP, "0"], {
  env: {
    ...process.env,
    PROXY_URL: back.url,
    PAGE_KEY: pageKey,
    CHECKOUT_KEY: await keyOf({ type: "private", permissions: ["token:use"] }),
  },
});
after(() => shop.kill());
shopUrl = String(await once(shop.stderr, "data")).trim();
