// Whose rows a ref can name. One owner's row must never stop the deletion of another's.
import type { KnownDocument } from "../known-documents.ts";

const ownerNames = ["user", "team"];

/** Returns the name of the field that puts a document in a team, if it has one. */
export const teamFieldOf = ({ fields }: KnownDocument): string | undefined =>
  fields.find(({ name, ref }) => /^team(Id)?$/.test(name) && ref?.table() === "team")?.name;

/**
 * Whether a required ref to `target` could stand in the way of another owner. `sharedOwner` is the
 * target's field, if any, that is sure to hold the same owner as the row with the ref.
 */
export function crossesOwners(target: KnownDocument, sharedOwner?: string): boolean {
  if (ownerNames.includes(target.name)) return true;
  return target.fields.some(({ name, ref, required }) => {
    if (!ref || name === sharedOwner) return false;
    // The target goes when some other row does, as a member does with its user.
    if (ref.onDelete === "cascade") return true;
    return !sharedOwner && required && ownerNames.includes(ref.table());
  });
}
