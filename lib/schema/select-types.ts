// The types of `select`: which selections a value's type allows, and the type that results. Below,
// `T` is the type of the value, `S` a selection and `K` a key.

import type { Flat } from "./flat.ts";

/** The values that a selection does not enter. */
type Leaf =
  | string
  | number
  | bigint
  | boolean
  | symbol
  | null
  | undefined
  | Date
  | Blob
  | URL
  | RegExp
  | Uint8Array;

/** The keys of an object type, without its index signature. A record has none. */
type NamedKeys<T> = T extends unknown
  ? keyof { [K in keyof T as string extends K ? never : number extends K ? never : K]: 0 }
  : never;

/** `OneLess[3]` is 2, and `OneLess[0]` is never. */
type OneLess = [never, 0, 1, 2, 3, 4, 5];

/**
 * The objects that a selection reaches, through lists, sets, maps and records. It goes at most `D`
 * levels down, which puts an end to a recursive type such as JSON.
 */
type Reached<T, D extends number = 6> = [D] extends [never]
  ? never
  : T extends Leaf
    ? never
    : T extends ReadonlyMap<unknown, infer Item>
      ? Reached<Item, OneLess[D]>
      : T extends readonly (infer Item)[] | ReadonlySet<infer Item>
        ? Reached<Item, OneLess[D]>
        : [NamedKeys<T>] extends [never]
          ? Reached<T[keyof T], OneLess[D]>
          : T;

/** `T[K]` for each member of a union that has the key. */
type FieldOf<T, K> = T extends unknown ? T[K & keyof T] : never;

/** Keys to require, "*" for all the keys of one level, and `{ key: selection }` to go down. */
export type Selection<T> = readonly (
  | "*"
  | NamedKeys<Reached<T>>
  | { readonly [K in NamedKeys<Reached<T>>]?: Selection<FieldOf<Reached<T>, K>> }
)[];

type PicksIn<S> = S extends readonly (infer Item)[] ? Item : never;
type RequiredKeys<T, S> = NamedKeys<T> &
  ("*" extends PicksIn<S> ? unknown : Extract<PicksIn<S>, PropertyKey>);
/** The keys that the selection goes down into, by `{ key: selection }`. */
type EnteredKeys<S> = NamedKeys<Exclude<PicksIn<S>, PropertyKey>>;

/** The last selection under a key. */
type Below<S, K> = S extends readonly [...infer Before, infer Last]
  ? Last extends object
    ? K extends keyof Last
      ? Last[K]
      : Below<Before, K>
    : Below<Before, K>
  : [];

/** A key that is named alone keeps all that is below it. */
type PrunesBelow<S, K, Prune> = K extends EnteredKeys<S> ? Prune : false;
/** `K` if the key is kept as an optional one, and otherwise never. */
type OptionalKey<T, S, Prune, K> =
  K extends RequiredKeys<T, S> ? never : Prune extends true ? K & EnteredKeys<S> : K;

type SelectedObject<T, S, Prune> = Flat<
  {
    [K in keyof T as K & RequiredKeys<T, S>]-?: Selected<
      Exclude<T[K], undefined>,
      Below<S, K>,
      PrunesBelow<S, K, Prune>
    >;
  } & {
    [K in keyof T as OptionalKey<T, S, Prune, K>]?: Selected<
      T[K],
      Below<S, K>,
      PrunesBelow<S, K, Prune>
    >;
  }
>;

/** `T` with everything optional but for the selection `S`. */
export type Selected<T, S, Prune> = unknown extends T
  ? T
  : T extends Leaf
    ? T
    : T extends ReadonlyMap<infer Key, infer Item>
      ? Map<Key, Selected<Item, S, Prune>>
      : T extends ReadonlySet<infer Item>
        ? Set<Selected<Item, S, Prune>>
        : T extends readonly (infer Item)[]
          ? Item[] extends T
            ? Selected<Item, S, Prune>[]
            : { [K in keyof T]: Selected<T[K], S, Prune> }
          : [NamedKeys<T>] extends [never]
            ? { [K in keyof T]: Selected<T[K], S, Prune> }
            : SelectedObject<T, S, Prune>;
