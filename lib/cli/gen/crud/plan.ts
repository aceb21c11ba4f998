// What `./task gen crud` writes and says, once its arguments are parsed.
import { BothyError } from "../../../schema/error.ts";
import type { GenerationPlan } from "../apply.ts";
import { controlsFile, withControls } from "../controls.ts";
import { type FieldSpec, holdsFile } from "../fields.ts";
import { type KnownDocument, knownDocumentsIn } from "../known-documents.ts";
import { type NameForms, nameFrom, pluralOf } from "../names.ts";
import { addNavigationLink } from "../navigation.ts";
import {
  addDocument,
  addFeature,
  addSharedFile,
  draftDocument,
  type LoadedProject,
  readAppFile,
  requireExports,
} from "../project.ts";
import { resolveRefs } from "../refs.ts";
import { crudCode } from "./feature-code.ts";
import { fileControls, hasSharp, thumbnailNotes } from "./file-code.ts";
import { plainFormNotes } from "./form-members.ts";
import { searchedFields } from "./list-code.ts";
import { crossesOwners, teamFieldOf } from "./owners.ts";
import { refsOf } from "./ref-code.ts";
import { chooser, listControls } from "./shared-code.ts";
import type { Crud } from "./spec.ts";
import { crudTest } from "./test-code.ts";

export interface CrudRequest {
  name: NameForms;
  path: string;
  fields: FieldSpec[];
  /** Whether --team was given. */
  forTeam: boolean;
}

function requireTeams(project: LoadedProject, existing: KnownDocument[]): Crud["teams"] {
  const [team, member] = ["team", "member"].map((name) =>
    existing.find((document) => document.name === name),
  );
  if (!team || !member || !readAppFile(project.sys.paths, "src/feat/teams/rules.ts")) {
    const message = "--team needs the app to have teams. Run ./task gen teams first.";
    throw new BothyError("E_GEN_PROJECT", message);
  }
  requireExports(project, "src/feat/teams/rules.ts", ["myTeams"]);
  requireExports(project, "src/feat/teams/current-team.ts", ["currentTeam"]);
  return { team, member };
}

function requireUser(existing: KnownDocument[]): KnownDocument {
  const user = existing.find((document) => document.name === "user");
  if (user) return user;
  const message = 'Pages with an owner need a document named "user" in src/schema.ts.';
  throw new BothyError("E_GEN_PROJECT", message);
}

const pagesOf = ({ sys }: LoadedProject, { name }: KnownDocument): string =>
  readAppFile(sys.paths, `src/feat/${nameFrom(name).kebab}.tsx`) ?? "";

/** Returns the target's field by which its chooser keeps to the new row's own owner, if any. */
function sharedOwner(
  project: LoadedProject,
  target: KnownDocument,
  forTeam: boolean,
): string | undefined {
  if (forTeam) return teamFieldOf(target);
  // Under any rule but the generated one, a visitor may be offered the rows of others.
  return pagesOf(project, target).includes("{ read: isMine,") ? "userId" : undefined;
}

/** Says what a ref means for the document that it names, where the developer may not expect it. */
function refNotes(project: LoadedProject, crud: Crud): string[] {
  return refsOf(crud).flatMap(({ name, optional, target, cascades }) => {
    const lines: string[] = [];
    if (target.name === "user" && !crud.teams) {
      lines.push(
        `The chooser for ${name} shows anyone signed in every user that they may read, by name ` +
          "or else by the part of\nthe email address before the @. To offer fewer, give user a " +
          `rule, or add a \`where\` to the choices in src/feat/${crud.name.kebab}.tsx.`,
      );
    }
    if (cascades) {
      lines.push(
        `Each ${crud.own.name} is deleted with the ${target.name} that its field ${name} names, ` +
          "so that it never blocks that deletion.\nTo keep the row, make the ref optional, with " +
          'onDelete: "set null".',
      );
    } else if (!optional && !pagesOf(project, target).includes("E_TX_REF")) {
      lines.push(
        `No ${target.name} can be deleted while the field ${name} names it. Catch E_TX_REF ` +
          "where you delete one, or give the ref an onDelete.",
      );
    }
    return lines;
  });
}

export function planCrudPages(project: LoadedProject, request: CrudRequest): GenerationPlan {
  const { name, path } = request;
  const existing = knownDocumentsIn(project.modules.schema);
  const teams = request.forTeam ? requireTeams(project, existing) : undefined;
  requireExports(project, "src/ui.tsx", ["Page", "Field", "Button"]);

  const user = requireUser(existing);
  const owner = {
    name: teams ? "teamId" : "userId",
    zod: `ref(${(teams?.team ?? user).exportName}, { onDelete: "cascade" })`,
  };
  const own = draftDocument(project, name, [owner, ...request.fields]);
  const fields = resolveRefs(request.fields, existing, own, (target) =>
    crossesOwners(target, sharedOwner(project, target, request.forTeam)),
  );
  const hasThumbnails = fields.some(({ type }) => type === "image") && hasSharp(project);
  const crud: Crud = { name, path, fields, own, existing, hasThumbnails, teams };

  const searched = searchedFields(fields).map((field) => field.name);
  const schema = addDocument(project, own, [owner, ...fields], {
    // A page of the list is then a range of this index, however many rows the owner has.
    index: [[owner.name, "id"]],
    search: searched.length > 0 ? searched : undefined,
  });
  const controls = withControls(readAppFile(project.sys.paths, controlsFile), fields);
  const link = addNavigationLink(project, { path, label: pluralOf(name).title });

  return {
    sources: [
      schema,
      ...(controls ? [controls] : []),
      ...addSharedFile(project, listControls),
      ...(refsOf(crud).length > 0 ? addSharedFile(project, chooser) : []),
      ...(fields.some(holdsFile) ? addSharedFile(project, fileControls) : []),
      ...addFeature(project, name, path, crudCode(crud), crudTest(crud)),
      ...link.sources,
    ],
    document: name.camel,
    notes: [
      ...refNotes(project, crud),
      ...thumbnailNotes(crud),
      ...plainFormNotes(fields),
      ...link.notes,
      `With ./task dev running, sign in and open ${project.sys.config.BASE_URL}${path}`,
    ],
  };
}
