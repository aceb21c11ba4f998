// The form controls that the template lacks. `./task gen crud` adds each one to the app's
// src/controls.tsx when a field first needs it.
import { namesIn, type SourceFile, withStatement } from "./source.ts";

export const controlsFile = "src/controls.tsx";

const propsType = `type Props<Tag extends keyof JSX.IntrinsicElements> = JSX.IntrinsicElements[Tag] & { name: string; label: string; error?: string };`;

/** The start of a new src/controls.tsx. */
const controlsOpening = `import type { JSX } from "bothy/jsx-runtime";

${propsType}

/** Ties a control to its label and its error. */
const attributes = (name: string, error?: string) => ({ id: name, name, "aria-invalid": !!error, "aria-describedby": error && \`\${name}-error\` });

const Problem = ({ name, error }: { name: string; error?: string }) =>
  error && <p id={\`\${name}-error\`} role="alert" class="text-danger">{error}</p>;
`;

const controlCode = {
  TextArea: `export const TextArea = ({ name, label, error, value, ...rest }: Props<"textarea"> & { value?: string }) => (
    <div class="grid gap-1.5 text-sm">
      <label for={name} class="font-medium">{label}</label>
      <textarea class="input" rows={6} {...attributes(name, error)} {...rest}>{value}</textarea>
      <Problem name={name} error={error} />
    </div>
  );`,

  Checkbox: `export const Checkbox = ({ name, label, error, ...rest }: Props<"input">) => (
    <div class="grid gap-1.5 text-sm">
      <label class="flex items-center gap-2 font-medium">
        <input type="checkbox" class="size-4 accent-accent" {...attributes(name, error)} {...rest} />
        {label}
      </label>
      <Problem name={name} error={error} />
    </div>
  );`,

  Select: `export const Select = ({ name, label, error, value, options, ...rest }: Props<"select"> & { value?: string; options: string[] }) => (
    <div class="grid gap-1.5 text-sm">
      <label for={name} class="font-medium">{label}</label>
      <select class="input" {...attributes(name, error)} {...rest}>
        <option value="">Choose…</option>
        {options.map((option) => <option value={option} selected={option === value}>{option}</option>)}
      </select>
      <Problem name={name} error={error} />
    </div>
  );`,
};

type GeneratedControl = keyof typeof controlCode;

/** `Field` is the template's own, in src/ui.tsx, and the other two have files to themselves. */
export type ControlName = "Field" | "Chooser" | "FileField" | GeneratedControl;

/** Returns the controls that these fields need from src/controls.tsx. */
export function controlsFor(fields: { control: ControlName }[]): GeneratedControl[] {
  const used = new Set(fields.map(({ control }) => control));
  return [...used].filter((control): control is GeneratedControl => control in controlCode);
}

/**
 * Takes the text of src/controls.tsx, if the app has that file. Returns the file with the controls
 * that these fields need added, or undefined if it has them all.
 */
export function withControls(
  text: string | undefined,
  fields: { control: ControlName }[],
): SourceFile | undefined {
  const source = { file: controlsFile, text: text ?? controlsOpening };
  const present = namesIn(source);
  const missing = controlsFor(fields).filter((name) => !present.has(name));
  if (missing.length === 0) return undefined;
  return withStatement(source, missing.map((name) => controlCode[name]).join("\n\n"));
}
