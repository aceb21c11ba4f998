// What the pages of `./task gen crud` need for fields of the types `image` and `file`.
import { readFileSync } from "node:fs";
import { join } from "node:path";
import type { LoadedProject } from "../project.ts";
import type { SourceFile } from "../source.ts";
import type { Crud } from "./spec.ts";

/** Asks package.json, since a sharp that is only in some node_modules would not be deployed. */
export function hasSharp({ sys }: LoadedProject): boolean {
  const manifest = JSON.parse(readFileSync(join(sys.paths.root, "package.json"), "utf8"));
  return "sharp" in { ...manifest.dependencies, ...manifest.optionalDependencies };
}

export function thumbnailNotes({ name, fields, hasThumbnails }: Crud): string[] {
  if (hasThumbnails || !fields.some(({ type }) => type === "image")) return [];
  return [
    "Pictures are sent at their full size. For thumbnails, run npm install sharp, and add the " +
      `prop \`thumbnail\`\nto <Picture> and to each image's <FileField> in src/feat/${name.kebab}.tsx.`,
  ];
}

export const fileControls: SourceFile = {
  file: "src/file-controls.tsx",
  text: `import { type Attachment, type Child, type FormState, fileUrl, withCtx } from "bothy";

function sizeOf({ size }: Attachment): string {
  return size < 1_000_000 ? \`\${Math.ceil(size / 1000)} kB\` : \`\${(size / 1_000_000).toFixed(1)} MB\`;
}

export const FileLink = ({ file }: { file: Attachment }) =>
  withCtx((ctx) => <a href={fileUrl(ctx, file)} class="link">{file.name} ({sizeOf(file)})</a>);

/** \`thumbnail\` needs sharp. Without it, the browser gets the file as it was uploaded. */
export const Picture = ({ file, thumbnail }: { file: Attachment; thumbnail?: boolean }) =>
  withCtx((ctx) => (
    <img src={fileUrl(ctx, file, thumbnail ? { width: 128, height: 128, fit: "cover" } : undefined)} alt="" loading="lazy" class="size-16 shrink-0 rounded-lg bg-line object-cover" />
  ));

interface FileFieldProps {
  name: string;
  label: string;
  accept?: string;
  /** The file that is stored, and what was sent if the form was refused. */
  saved?: Attachment;
  form?: FormState;
  thumbnail?: boolean;
  required?: boolean;
}

/** A file input, below the file that is saved and the one that was chosen before a mistake. */
export function FileField({ name, label, accept, saved, form, thumbnail, required }: FileFieldProps) {
  // No page can fill a file input. So the upload of a refused form comes back as a token.
  const [chosen] = form?.files?.[name] ?? [];
  const error = form?.errors[name];
  const row = (file: Attachment, choice: Child) => (
    <div class="flex items-center gap-3">
      {accept?.startsWith("image/") && <Picture file={file} thumbnail={thumbnail} />}
      <div class="grid min-w-0 justify-items-start gap-1.5">
        <FileLink file={file} />
        {choice}
      </div>
    </div>
  );
  const box = (text: string, value: string, checked: boolean) => (
    <label class="flex items-center gap-2">
      <input type="checkbox" name={name} value={value} checked={checked} class="size-4 shrink-0 accent-accent" />
      {text}
    </label>
  );
  return (
    <div class="grid gap-1.5 text-sm">
      <label for={name} class="font-medium">{label}</label>
      {/* Keep this order: if both boxes are ticked, the later one wins. */}
      {saved && row(saved, !required && box("Remove this file", "remove", form?.values[name] === "remove"))}
      {chosen && row(chosen.file, box(saved ? "Use this file instead" : "Use this file", chosen.token, true))}
      <input type="file" id={name} name={name} accept={accept} required={required && !saved && !chosen} autofocus={!!error} class="input" aria-invalid={!!error} aria-describedby={error && \`\${name}-error\`} />
      {error && <p id={\`\${name}-error\`} role="alert" class="text-danger">{error}</p>}
    </div>
  );
}
`,
};
