import type { FieldSpec } from "./fields.ts";
import { namesIn, type Source, withStatement } from "./source.ts";

export const controlsFile = "src/controls.tsx";

const base = `import type { JSX } from "bothy/jsx-runtime";

type Props<Tag extends keyof JSX.IntrinsicElements> = JSX.IntrinsicElements[Tag] & { name: string; label: string; error?: string };

/** Ties a control to its label and its error. */
const attributes = (name: string, error?: string) => ({ id: name, name, "aria-invalid": !!error, "aria-describedby": error && \`\${name}-error\` });

const Problem = ({ name, error }: { name: string; error?: string }) =>
  error && <p id={\`\${name}-error\`} role="alert" class="text-danger">{error}</p>;
`;

const controls = {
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

/** The components that these fields need, beyond the template's `Field`. */
export const controlsFor = (fields: FieldSpec[]): (keyof typeof controls)[] => [
  ...new Set(fields.flatMap(({ control }) => (control === "Field" ? [] : [control]))),
];

/** The app's file of form controls with those that it lacks, or undefined if it lacks none. */
export function withControls(text: string | undefined, fields: FieldSpec[]): Source | undefined {
  const source = { file: controlsFile, text: text ?? base };
  const present = namesIn(source);
  const missing = controlsFor(fields).filter((name) => !present.has(name));
  return missing.length > 0
    ? withStatement(source, missing.map((name) => controls[name]).join("\n\n"))
    : undefined;
}
