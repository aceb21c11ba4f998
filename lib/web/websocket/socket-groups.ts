/** Sockets in named groups. Each instance is a namespace of its own. */
export class SocketGroups<Member> {
  readonly #membersByName = new Map<string, Set<Member>>();
  readonly #namesByMember = new Map<Member, Set<string>>();

  /** How many groups have members. */
  get size(): number {
    return this.#membersByName.size;
  }

  join(member: Member, name: string): void {
    addTo(this.#membersByName, name, member);
    addTo(this.#namesByMember, member, name);
  }

  leave(member: Member, name: string): void {
    removeFrom(this.#membersByName, name, member);
    removeFrom(this.#namesByMember, member, name);
  }

  leaveAll(member: Member): void {
    for (const name of this.namesOf(member)) this.leave(member, name);
  }

  /** The members of a group, or undefined if it has none. */
  membersOf(name: string): ReadonlySet<Member> | undefined {
    return this.#membersByName.get(name);
  }

  /** The names of the groups that a socket is in. */
  namesOf(member: Member): ReadonlySet<string> {
    return this.#namesByMember.get(member) ?? new Set();
  }
}

function addTo<Key, Item>(sets: Map<Key, Set<Item>>, key: Key, item: Item): void {
  sets.set(key, (sets.get(key) ?? new Set<Item>()).add(item));
}

function removeFrom<Key, Item>(sets: Map<Key, Set<Item>>, key: Key, item: Item): void {
  const set = sets.get(key);
  set?.delete(item);
  if (set?.size === 0) sets.delete(key);
}
