import { docNames, plainColumns } from "./world.fixture.ts";

// The SQL that sets Postgres up as the judge. `name` is unique, and starts each schema and role:
//
//   schema NAME_now      the tables, with row-level security
//   schema NAME_past     the same tables as they once were
//   schema NAME_latest   each row as it is, or as it last was
//   schema NAME_unruled  views of NAME_now for the policies' subqueries. Their owner sees every row.
//   role NAME_ruled      is held to all the policies
//   role NAME_reader     may write whatever it can read, which shows what a statement matches

export function tablesSql(name) {
  const tables = docNames.map((table) => {
    const columns = Object.entries(plainColumns[table]).map(([key, type]) => `"${key}" ${type}`);
    return `create table "${table}" (${columns});
      create table ${name}_past."${table}" (like "${table}");
      create table ${name}_latest."${table}" (like "${table}", primary key (id));
      create view ${name}_unruled."${table}" as table "${table}";`;
  });
  const schemas = ["now", "past", "latest", "unruled"].map((end) => `${name}_${end}`);
  const roles = `${name}_ruled, ${name}_reader`;
  return `create role ${name}_ruled; create role ${name}_reader;
    ${schemas.map((schema) => `create schema ${schema};`).join(" ")}
    set search_path = ${name}_now; set jit = off;
    ${tables.join("\n")}
    grant usage on schema ${schemas} to ${roles};
    grant all on all tables in schema ${schemas} to ${roles};`;
}

const signedIn = (text = "false") => `(current_setting('visitor.id') <> '' and (${text}))`;

/**
 * Row-level security wants a written row to be readable, and Bothy does not. Only a row that is yet
 * to be stored has this `ctid`.
 */
const isBeingWritten = "ctid = '(4294967295,0)'";

/** Row-level security also holds a row to `create` if ON CONFLICT keeps it out. Bothy does not. */
function meetsConflict(table) {
  const arbiters = ["id", "slug"].filter((field) => field in plainColumns[table]);
  const cases = arbiters.map(
    (field) => `current_setting('visitor.arbiter') = '${field}'
      and "${table}".${field} in (select ${field} from unruled."${table}")`,
  );
  return cases.join(" or ");
}

export function policiesSql(name, { name: table, texts }) {
  const readable = `((${texts.public ?? "false"}) or ${signedIn(texts.read)})`;
  const allows = (action) => signedIn(texts[action] ?? texts.write);
  const [on, past] = [`on "${table}"`, `${name}_past."${table}"`];
  // Bothy passes over hidden rows even with no WHERE, so each USING repeats `readable`.
  return `alter table "${table}" enable row level security;
    create policy reads ${on} for select using (${readable} or ${isBeingWritten});
    create policy creates ${on} for insert to ${name}_ruled
      with check (${allows("create")} or ${meetsConflict(table)});
    create policy updates ${on} for update to ${name}_ruled
      using (${readable} and ${allows("update")}) with check (${allows("update")});
    create policy deletes ${on} for delete to ${name}_ruled
      using (${readable} and ${allows("delete")});
    create policy matches ${on} to ${name}_reader using (${readable}) with check (true);

    alter table ${past} enable row level security;
    create policy reads on ${past} for select using (${readable}
      and id in (select id from ${name}_latest."${table}" where ${readable}));
  `.replaceAll("unruled.", `${name}_unruled.`);
}
