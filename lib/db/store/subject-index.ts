import { type Subject, type SubjectRole, tagOf } from "./subjects.ts";

/** For each role, those that it must not overtake on the same document. */
const mustFollow: Record<SubjectRole, SubjectRole[]> = {
  refers: ["replaces"],
  reads: ["changes", "replaces"],
  changes: ["reads", "changes", "replaces"],
  replaces: ["refers", "reads", "changes", "replaces"],
};

/** Finds, among the subjects of earlier writes, those that a later write must come after. */
export class SubjectIndex<Owner> {
  readonly #ownersByTag = new Map<string, Set<Owner>>();
  readonly #tagsByOwner = new Map<Owner, Set<string>>();

  /** `owner` is what `ownersBefore` will name for them. */
  add(owner: Owner, subjects: Subject[]): void {
    const tags = this.#tagsByOwner.get(owner) ?? new Set();
    this.#tagsByOwner.set(owner, tags);
    for (const { info, role, key } of subjects) {
      for (const rows of [key ? tagOf(info, key) : `all ${info.name}`, `some ${info.name}`]) {
        const tag = `${role} ${rows}`;
        tags.add(tag);
        this.#ownersByTag.set(tag, (this.#ownersByTag.get(tag) ?? new Set<Owner>()).add(owner));
      }
    }
  }

  delete(owner: Owner): void {
    for (const tag of this.#tagsByOwner.get(owner) ?? []) {
      const owners = this.#ownersByTag.get(tag);
      owners?.delete(owner);
      if (owners?.size === 0) this.#ownersByTag.delete(tag);
    }
    this.#tagsByOwner.delete(owner);
  }

  /** An owner may come more than once. */
  *ownersBefore(subjects: Subject[]): Generator<Owner> {
    for (const { info, role, key } of subjects) {
      for (const rows of key ? [tagOf(info, key), `all ${info.name}`] : [`some ${info.name}`]) {
        for (const other of mustFollow[role])
          yield* this.#ownersByTag.get(`${other} ${rows}`) ?? [];
      }
    }
  }

  precedes(subjects: Subject[]): boolean {
    return !this.ownersBefore(subjects).next().done;
  }
}
