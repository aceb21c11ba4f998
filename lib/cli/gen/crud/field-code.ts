// How each type of field appears in the pages and tests that `./task gen crud` writes. The code
// made here uses that page's variables: `row` in the list, and `saved` and `form` in the form.

import type { FieldTypeName } from "../field-types.ts";
import type { FieldSpec } from "../fields.ts";
import type { KnownDocument } from "../known-documents.ts";
import { labelCode } from "./ref-code.ts";

/** What a control needs to know of its form. The strings are expressions. */
interface FormFacts {
  formSchema: string;
  choices: string;
  hasThumbnails: boolean;
}

interface CrudFieldCode {
  /** Makes the field's control. */
  input(field: FieldSpec, names: FormFacts): string;
  /** Makes the markup that shows the field's value in the list. */
  detail(field: FieldSpec): string;
  /** Whether the value can be the text of a row's link. */
  canBeTitle: boolean;
  /** Whether the list's search looks in it. */
  isSearched?: boolean;
  /** Makes the value that is stored from the one that a test posts, where the two differ. */
  storedValue?(posted: string): string;
}

/** The browser brings the first control with `autofocus` into view, even with no JavaScript. */
const errorProps = (name: string): string =>
  `error={form?.errors.${name}} autofocus={!!form?.errors.${name}}`;

/** Makes a control that holds the value that was sent, or else the one that is saved. */
function valueInput(
  { name, label, optional, control, props = "" }: FieldSpec,
  { savedValue = `saved?.${name}`, options = "" } = {},
): string {
  return (
    `<${control} name="${name}" label="${label}" ${props} ${options} ` +
    `value={form?.values.${name} ?? ${savedValue}} ${errorProps(name)} ` +
    `${optional ? "" : "required"} />`
  );
}

const checkboxInput = ({ name, label, control, props = "" }: FieldSpec): string =>
  `<${control} name="${name}" label="${label}" ${props} ` +
  `checked={form ? !!form.values.${name} : saved?.${name}} ${errorProps(name)} />`;

/** A datetime-local input takes a time such as 2030-01-31T09:30, with no zone. */
function datetimeInput(field: FieldSpec): string {
  const { name, label, optional } = field;
  const savedValue = `saved?.${name}${optional ? "?" : ""}.toISOString().slice(0, 16)`;
  return valueInput({ ...field, label: `${label} (UTC)` }, { savedValue });
}

function selectInput(field: FieldSpec, { formSchema }: FormFacts): string {
  const enumSchema = `${formSchema}.shape.${field.name}${field.optional ? ".unwrap()" : ""}`;
  return valueInput(field, { options: `options={${enumSchema}.options}` });
}

const chooserInput = ({ name, label, optional }: FieldSpec, { choices }: FormFacts): string =>
  `<Chooser name="${name}" label="${label}" choices={${choices}.${name}} page={page} ` +
  `saved={saved?.${name}} sent={form?.values.${name}} error={form?.errors.${name}} ` +
  `${optional ? "" : "required"} />`;

/** Even a required ref can name a row that the visitor may not read. */
function refDetail({ label, target, relatedKey, shownBy }: FieldSpec): string {
  const related = `row.${relatedKey}`;
  const ownText = labelCode(target as KnownDocument, related);
  const person = `${related}.person`;
  const text = shownBy ? `${person} ? ${labelCode(shownBy, person)} : ${ownText}` : ownText;
  return `{${related} && <span class="line-clamp-1 break-all">${label}: {${text}}</span>}`;
}

function fileInput(field: FieldSpec, { hasThumbnails }: FormFacts): string {
  const { name, label, type, optional, props = "" } = field;
  const thumbnail = type === "image" && hasThumbnails ? "thumbnail" : "";
  return (
    `<FileField name="${name}" label="${label}" ${props} saved={saved?.${name}} form={form} ` +
    `${thumbnail} ${optional ? "" : "required"} />`
  );
}

const fileField: CrudFieldCode = {
  input: fileInput,
  detail: ({ name, label }) => `<span>${label}: <FileLink file={row.${name}} /></span>`,
  canBeTitle: false,
  storedValue: (posted) => `{ name: ${posted}.name }`,
};

const plainField: CrudFieldCode = {
  input: (field) => valueInput(field),
  detail: ({ name, label }) => `<span>${label}: {row.${name}}</span>`,
  canBeTitle: false,
};

export const crudFieldCode: Record<FieldTypeName, CrudFieldCode> = {
  string: { ...plainField, canBeTitle: true, isSearched: true },
  email: { ...plainField, canBeTitle: true, isSearched: true },
  url: { ...plainField, canBeTitle: true, isSearched: true },
  int: plainField,
  number: plainField,
  date: plainField,
  image: fileField,
  file: fileField,
  enum: { ...plainField, input: selectInput },
  ref: { ...plainField, input: chooserInput, detail: refDetail },
  text: {
    ...plainField,
    isSearched: true,
    detail: ({ name }) => `<span class="line-clamp-2 w-full">{row.${name}}</span>`,
  },
  boolean: {
    input: checkboxInput,
    detail: ({ name, label }) => `{row.${name} && <span>${label}</span>}`,
    canBeTitle: false,
  },
  datetime: {
    input: datetimeInput,
    detail: ({ name, label }) => `<span>${label}: {row.${name}.toUTCString()}</span>`,
    canBeTitle: false,
    storedValue: (posted) => `new Date(${posted})`,
  },
};
