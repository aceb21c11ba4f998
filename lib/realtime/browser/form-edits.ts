// Finds what the person has changed in form controls, so that an update does not undo it.
// A control counts as changed when it differs from its default, which is what the server sent.

export interface FormEdits {
  /** The inputs and text areas that hold typed text, whose value an update must leave alone. */
  typedIn: Set<Element>;
  /**
   * Each puts back the choice made in a select, a checkbox or a radio button. Choices are put back
   * after the update, because a change to one radio button or option moves the others.
   */
  choiceRestorers: (() => void)[];
}

function defaultOptionsOf(select: HTMLSelectElement): HTMLOptionElement[] {
  const options = [...select.options];
  const marked = options.filter((option) => option.defaultSelected);
  if (marked.length > 0 || select.multiple) return marked;
  // With no option marked as selected, a browser shows the first that is enabled.
  return options.filter((option) => !option.disabled).slice(0, 1);
}

function hasDefaultSelection(select: HTMLSelectElement): boolean {
  const picked = [...select.selectedOptions];
  const defaults = defaultOptionsOf(select);
  return picked.length === defaults.length && picked.every((option) => defaults.includes(option));
}

function restoreSelection(select: HTMLSelectElement, values: string[]): void {
  const options = [...select.options];
  // If the update removed the one option that was picked, the server's choice stands.
  if (!select.multiple && !options.some((option) => option.value === values[0])) return;
  for (const option of options) option.selected = values.includes(option.value);
}

const isCheckable = (control: Element): control is HTMLInputElement =>
  control instanceof HTMLInputElement && ["checkbox", "radio"].includes(control.type);

/** Returns the edits in `root` and in the controls inside it. */
export function findFormEdits(root: Element): FormEdits {
  const typedIn = new Set<Element>();
  const choiceRestorers: (() => void)[] = [];

  for (const control of [root, ...root.querySelectorAll("input, textarea, select")]) {
    if (control instanceof HTMLSelectElement) {
      if (hasDefaultSelection(control)) continue;
      const values = [...control.selectedOptions].map((option) => option.value);
      choiceRestorers.push(() => restoreSelection(control, values));
    } else if (isCheckable(control)) {
      const { checked } = control;
      if (checked === control.defaultChecked) continue;
      choiceRestorers.push(() => {
        control.checked = checked;
      });
    } else if (control instanceof HTMLInputElement || control instanceof HTMLTextAreaElement) {
      // A half-typed number or date has no value yet, and shows only as `badInput`.
      if (control.value !== control.defaultValue || control.validity.badInput) typedIn.add(control);
    }
  }
  return { typedIn, choiceRestorers };
}
