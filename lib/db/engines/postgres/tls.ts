import { existsSync, readFileSync } from "node:fs";
import { homedir } from "node:os";
import { join } from "node:path";
import { type ConnectionOptions, getCACertificates } from "node:tls";
import { BothyError } from "../../../schema/error.ts";
import type { UrlParams } from "./url.ts";

// What `sslmode` and its companions ask for. docs/postgres.md has the table.

/** The `ssl` of pg for one attempt to connect. False is no encryption. */
export type TlsChoice = ConnectionOptions | false;

export interface TlsPlan {
  /** What to try, in order. */
  choices: TlsChoice[];
  /** If the first server proves who it is, the only choice from then on. */
  verified?: ConnectionOptions;
  /** Whether to warn of a server that was not verified. */
  warnsIfUnverified?: boolean;
}

export const sslModes = [
  "disable",
  "allow",
  "prefer",
  "require",
  "verify-ca",
  "verify-full",
  "no-verify",
];

/** pg's own parameter, `ssl`. Any other value of it means verify-full. */
const modeForSsl: Record<string, string> = {
  0: "disable",
  false: "disable",
  require: "require",
  "no-verify": "no-verify",
};

/** Undefined where nothing says. */
export function modeOf(params: UrlParams): string | undefined {
  const { sslmode, ssl, sslrootcert, sslnegotiation } = params;
  const mode = sslmode ?? (ssl && (modeForSsl[ssl] ?? "verify-full"));
  // Anyone can get a certificate from a public authority, so only the name in it proves anything.
  if (sslrootcert === "system" && mode !== "disable") return "verify-full";
  return mode ?? (sslnegotiation === "direct" ? "verify-full" : undefined);
}

function readFileOf(params: UrlParams, name: keyof UrlParams): string | undefined {
  const file = params[name];
  try {
    return file && readFileSync(file, "utf8");
  } catch (cause) {
    const reason = (cause as NodeJS.ErrnoException).code;
    throw new BothyError(
      "E_DB_URL",
      `The file ${file}, which is the ${name} of DATABASE_URL, cannot be read (${reason}). ` +
        "Put it on this machine, and give its whole path.",
      { cause },
    );
  }
}

/** The authorities to trust in place of Node's. */
function authoritiesOf(params: UrlParams): string | string[] | undefined {
  if (params.sslrootcert === "system") {
    return [...getCACertificates("default"), ...getCACertificates("system")];
  }
  const usualFile = join(homedir(), ".postgresql", "root.crt");
  const sslrootcert = params.sslrootcert ?? (existsSync(usualFile) ? usualFile : undefined);
  const ca = readFileOf({ sslrootcert }, "sslrootcert");
  // Given an empty list, Node would trust its own authorities.
  if (ca === undefined || ca.includes("CERTIFICATE-----")) return ca;
  throw new BothyError(
    "E_DB_URL",
    `The file ${sslrootcert}, which is the sslrootcert of DATABASE_URL, holds no certificate. ` +
      "Download your provider's CA certificate in the PEM format.",
  );
}

export function planTls(params: UrlParams): TlsPlan {
  const mode = modeOf(params);
  if (mode === "disable") return { choices: [false] };

  const ca = authoritiesOf(params);
  const full: ConnectionOptions = {
    ca,
    cert: readFileOf(params, "sslcert"),
    key: readFileOf(params, "sslkey"),
    crl: readFileOf(params, "sslcrl"),
    passphrase: params.sslpassword,
  };
  const unverified = { ...full, rejectUnauthorized: false };
  const anyName = { ...full, checkServerIdentity: () => undefined };
  const lenient = ca ? anyName : unverified;
  // With this parameter, pg never verified more than libpq does.
  const verified = params.uselibpqcompat === "true" ? undefined : full;

  switch (mode) {
    case undefined:
      return { choices: [lenient, false] };
    case "allow":
      return { choices: [false, lenient] };
    case "prefer":
      return { choices: [lenient, false], verified };
    case "require":
      return { choices: [lenient], verified, warnsIfUnverified: true };
    case "no-verify":
      return { choices: [unverified] };
    case "verify-ca":
      return { choices: [ca ? anyName : full] };
    default:
      return { choices: [full] };
  }
}
