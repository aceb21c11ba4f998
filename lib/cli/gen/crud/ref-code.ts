// How the pages of `./task gen crud` show a ref: in the list, and as the choices of its chooser.

import type { FieldSpec } from "../fields.ts";
import type { KnownDocument } from "../known-documents.ts";
import { nameFrom } from "../names.ts";
import { labelFieldOf } from "../refs.ts";
import { teamFieldOf } from "./owners.ts";
import type { Crud } from "./spec.ts";

/** Gives what the generated file calls a document of src/schema.ts. */
export type TableNamer = (document: KnownDocument) => string;

/** Makes the code that names a document, which the expression `value` holds. */
export function labelCode(target: KnownDocument, value: string): string {
  const field = labelFieldOf(target);
  if (field?.required && target.name !== "user") return `${value}.${field.name}`;

  const fallback =
    target.name === "user"
      ? `${value}.email.replace(/@.*/, "")`
      : `\`${nameFrom(target.name).title} \${${value}.id.slice(-6)}\``;
  return field ? `${value}.${field.name} || ${fallback}` : fallback;
}

/** The same as {@link labelCode} in SQL, by which a chooser sorts and searches. */
function labelSql(target: KnownDocument, table: string): string {
  const field = labelFieldOf(target);
  if (field?.required && target.name !== "user") return `${table}.${field.name}`;

  const fallback = target.name === "user" ? "beforeAt" : "idEnding";
  const column = target.name === "user" ? `${table}.email` : `${table}.id`;
  const prefix = target.name === "user" ? "" : `"${nameFrom(target.name).title}", `;
  const call = `${fallback}(${prefix}${column})`;
  return field ? `textOr(${table}.${field.name}, ${call})` : call;
}

/** Makes a member's label from its user's. The rules may hide that user. */
function memberLabelSql(member: KnownDocument, user: KnownDocument, nameOf: TableNamer): string {
  const [members, users] = [nameOf(member), nameOf(user)];
  const label = `select \${${labelSql(user, users)}} from \${${users}} where \${${users}.id} = \${${members}.userId}`;
  return `textOr(sql\`(${label})\`, ${labelSql(member, members)})`;
}

/** Makes the condition that keeps a chooser to one team, for a target that has teams. */
function teamCondition({ teams, own }: Crud, target: KnownDocument, nameOf: TableNamer): string {
  if (!teams) return "";
  const table = nameOf(target);
  if (target.name === "user") {
    const member = nameOf(teams.member);
    const members = `select \${${member}.userId} from \${${member}} where \${${member}.teamId} = \${teamId}`;
    return `where: sql\`\${${table}.id} in (${members})\``;
  }
  const teamField = target === own ? "teamId" : teamFieldOf(target);
  return teamField ? `where: eq(${table}.${teamField}, teamId)` : "";
}

export const refsOf = ({ fields }: Crud): (FieldSpec & { target: KnownDocument })[] =>
  fields.flatMap(({ target, ...field }) => (target ? [{ ...field, target }] : []));

/** Whether the choices depend on the team, and so are a function of its id. */
const dependsOnTeam = (crud: Crud): boolean =>
  refsOf(crud).some(({ target }) => teamCondition(crud, target, () => "") !== "");

/** Makes the expression for all choices, given the one for the team's id. */
export const choicesValue = (crud: Crud, teamId: string): string =>
  dependsOnTeam(crud) ? `choicesIn(${teamId})` : "choices";

/** Makes the declaration of the choices, if there is a ref. */
export function choicesCode(crud: Crud, nameOf: TableNamer): string {
  const entries = refsOf(crud).map(({ name, target, shownBy }) => {
    const table = nameOf(target);
    const where = teamCondition(crud, target, nameOf);
    const label = shownBy ? memberLabelSql(target, shownBy, nameOf) : labelSql(target, table);
    return `${name}: { table: ${table}, label: ${label}, ${where} },`;
  });
  if (entries.length === 0) return "";

  const object = `{\n${entries.join("\n")}\n}`;
  return `/** What each chooser offers and accepts, of the rows that the rules let the visitor read. */
const ${dependsOnTeam(crud) ? `choicesIn = (teamId: string) => (${object})` : `choices = ${object}`};`;
}
