// Each run of restic spends half a second on the password. These tests make over a hundred runs, so
// their repositories get a key file, in restic's documented format, that takes no time to open.
import { createCipheriv, hash, randomBytes, scryptSync } from "node:crypto";
import { readdirSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";

const littleEndian = (bytes: Uint8Array): bigint =>
  BigInt(`0x${Buffer.from(bytes).reverse().toString("hex")}`);

function poly1305Aes(message: Buffer, nonce: Buffer, k: Buffer, r: Buffer): Buffer {
  const factor = littleEndian(r) & 0x0ffffffc0ffffffc0ffffffc0fffffffn;
  let sum = 0n;
  for (let start = 0; start < message.length; start += 16) {
    const block = Buffer.concat([message.subarray(start, start + 16), Buffer.of(1)]);
    sum = ((sum + littleEndian(block)) * factor) % (2n ** 130n - 5n);
  }
  sum += littleEndian(createCipheriv("aes-128-ecb", k, null).update(nonce));
  return Buffer.from((sum % 2n ** 128n).toString(16).padStart(32, "0"), "hex").reverse();
}

/** `masterKey` is what `restic cat masterkey` prints. */
export function installCheapKey(repository: string, password: string, masterKey: string): void {
  const [salt, nonce, cost] = [randomBytes(64), randomBytes(16), { N: 2, r: 1, p: 1 }];
  const key = scryptSync(password, salt, 64, cost);
  const sealed = createCipheriv("aes-256-ctr", key.subarray(0, 32), nonce).update(masterKey);
  const tag = poly1305Aes(sealed, nonce, key.subarray(32, 48), key.subarray(48));
  const data = Buffer.concat([nonce, sealed, tag]).toString("base64");
  const text = JSON.stringify({ kdf: "scrypt", ...cost, salt: salt.toString("base64"), data });

  const keys = join(repository, "keys");
  for (const name of readdirSync(keys)) rmSync(join(keys, name));
  writeFileSync(join(keys, hash("sha256", text)), text);
}
