import { hash } from "node:crypto";
import { quote } from "../../../../../db/engines/sql-text.ts";
import { BothyError } from "../../../../../schema/error.ts";
import type { AdminSession } from "./session.ts";

interface ServerFacts {
  role: string;
  database: string;
  mayCreate: boolean;
  isTemplateUtf8: boolean;
}

const selectFacts = `
  select current_user::text as role, current_database()::text as database,
    rolcreatedb or rolsuper as "mayCreate",
    exists (select from pg_database where datname = 'template1'
      and pg_encoding_to_char(encoding) = 'UTF8') as "isTemplateUtf8"
  from pg_roles where rolname = current_user`;

/** Makes an empty database on the same server, calls `use` with its name, and drops it. */
export async function withScratchDatabase(
  { rows, home }: AdminSession,
  use: (name: string) => Promise<void>,
): Promise<void> {
  const [facts] = await rows<ServerFacts>(selectFacts);
  const { role, database, mayCreate, isTemplateUtf8 } = facts as ServerFacts;
  if (!mayCreate) {
    throw new BothyError(
      "E_BACKUP_POSTGRES",
      `A trial restore needs a scratch database, which the role ${role} may not make. ` +
        "For Postgres on the server, run ./task setup again. Otherwise have its administrator " +
        `run: alter role ${quote(role)} createdb`,
    );
  }

  // Always the same for one app, so that the next check drops what a killed one has left.
  const name = `bothy_check_${hash("sha256", `${database}.${home}`).slice(0, 12)}`;
  await rows("set statement_timeout = 0");
  await rows("set idle_session_timeout = 0").catch(() => {});
  // Other machines of the app wait here. The lock goes with the connection.
  await rows("select pg_advisory_lock(hashtext($1))", [name]);
  const drop = (): Promise<unknown> => rows(`drop database if exists ${name}`);
  await drop();
  // An administrator can put in template1 the extensions that the role may not install.
  const template = isTemplateUtf8 ? "" : "template template0 encoding 'UTF8' locale 'C'";
  await rows(`create database ${name} ${template}`);
  try {
    await rows(`revoke connect on database ${name} from public`);
    await use(name);
  } finally {
    await drop();
  }
}
