// Runs the example shop behind two taps, which record every byte to and from it.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { connect, createServer } from "node:net";
import { after } from "node:test";
import { fileURLToPath } from "node:url";

import { newTenant, url } from "../clients/node/support.js";
import { application } from "./support.js";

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

export const CODE_SECONDS = 4;
export const admin = await newTenant({ cvc_retention: CODE_SECONDS });

let shopUrl;
/** Between the browser and the shop. */
export const front = await tap(() => shopUrl);
/** Between the shop and the vault. */
export const back = await tap(() => url);

const rules = [
  ["reveal", ["token:use", "token:read"]],
  ["mask", ["token:create", "token:search", "token:update"]],
].map(([transform, permissions], at) => ({
  priority: at + 1,
  container: "/pci/",
  transform,
  permissions,
}));
const { key } = await application(admin, { rules, allowed_origins: [front.url] });
const shop = spawn("python3", ["-B", SHOP, "0"], {
  env: { ...process.env, PROXY_URL: back.url, CHECKOUT_KEY: key },
});
after(() => shop.kill());
shopUrl = String(await once(shop.stderr, "data")).trim();
shop.stderr.resume();

/** The cards of the charges that the processor has made with this number. */
export const charges = (number) =>
  readFileSync(process.env.PROCESSOR_LOG, "utf8")
    .split("\n")
    .filter((line) => line.includes(number))
    .map((line) => JSON.parse(line).card);
