// The page with the form that `./task gen crud` writes.

import { holdsFile } from "../fields.ts";
import { crudFieldCode } from "./field-code.ts";
import { shadowingNames } from "./form-members.ts";
import { choicesValue, refsOf, type TableNamer } from "./ref-code.ts";
import type { Crud } from "./spec.ts";

/** Makes the component named `component`. `formSchema` names the form's schema. */
export function formCode(
  crud: Crud,
  nameOf: TableNamer,
  { component, formSchema }: { component: string; formSchema: string },
): string {
  const { name, path, fields, own, teams, hasThumbnails } = crud;
  const hasRefs = refsOf(crud).length > 0;
  const choices = choicesValue(crud, "teamId");
  // The server stops reading at a file that is far too large, so what was typed must come first.
  const filesLast = fields.toSorted((a, b) => Number(holdsFile(a)) - Number(holdsFile(b)));
  const inputs = filesLast.map((field) =>
    crudFieldCode[field.type].input(field, { formSchema, choices, hasThumbnails }),
  );

  const heading = `saved ? "Edit ${name.text}" : "New ${name.text}"`;
  const teamLine = teams
    ? `<p class="mt-1 text-muted">In {withCtx(async (ctx) => (await lookup(ctx, ${nameOf(teams.team)}, teamId))?.name)}</p>`
    : "";
  const teamInput = `{/* The team may be switched in another tab before this is sent. */}
      {!saved && <input type="hidden" name="teamId" value={teamId} />}\n`;
  const action = `{saved ? \`${path}/\${saved.id}\` : "${path}"}`;
  const hasFiles = fields.some(holdsFile);
  const usesHtmx = hasFiles && shadowingNames(fields).length === 0;
  const encoding = hasFiles ? 'enctype="multipart/form-data"' : "";
  const firstInvalidField = "find :has([aria-invalid=true])";
  // htmx sends the form, so that the template's script can show its progress. An app without that
  // script needs the config, as htmx would give up on a slow upload after a minute.
  const uploading = `id="${name.kebab}-form" hx-post=${action} hx-select="#${name.kebab}-form"
    hx-swap="outerHTML show:top showTarget:'${firstInvalidField}'" hx-config="timeout:0"`;
  const progress = '\n<progress aria-label="Upload progress" hidden />';
  const markup = `(
  <Page title={${heading}}>
    <h1 class="mt-4">{${heading}}</h1>${teamLine}
    <form method="post" action=${action} ${encoding} ${usesHtmx ? uploading : ""} class="card mt-6">
      <OnceField />
      ${teams ? teamInput : ""}${inputs.join("\n")}
      <div class="flex items-center gap-5 text-sm">
        <Button ${usesHtmx ? `id="${name.kebab}-save"` : ""}>Save</Button>
        <a href="${path}" class="link">Cancel</a>
        {saved && <button type="submit" form="${name.kebab}-delete" class="link ml-auto">Delete</button>}
      </div>${usesHtmx ? progress : ""}
    </form>
    {saved && <form id="${name.kebab}-delete" method="post" action={\`${path}/\${saved.id}/delete\`} />}${hasRefs ? "<ChooserFallback page={page} />" : ""}
  </Page>
)`;

  const newPage = teams ? `\`${path}/new?teamId=\${teamId}\`` : `"${path}/new"`;
  const page = `const page = saved ? \`${path}/\${saved.id}\` : ${newPage};`;
  const types = `saved?: Doc<typeof ${nameOf(own)}>; form?: FormState`;
  const props = teams
    ? `{ teamId, saved, form }: { teamId: string; ${types} }`
    : `{ saved, form }: { ${types} }`;

  return `/** The form for a new ${name.text}, or for one that is \`saved\`. \
\`form\` is what was sent, if it was refused. */
const ${component} = (${props}) => ${hasRefs ? `{ ${page} return ${markup}; }` : markup};`;
}
