// The types of a running app. lifecycle.ts starts and stops one.
//
// lib/context.ts lists every key of a ctx, by merging into the interfaces named `…Keys`. Apps merge
// into System, Ctx and Config instead. The two sets must stay apart: when the library and an app
// (through a re-export) merge into one interface, TypeScript loses one side's keys.

// biome-ignore-start lint/suspicious/noEmptyInterface: lib/context.ts fills these in.
export interface AppKeys {}
export interface VisitorKeys {}
// biome-ignore-end lint/suspicious/noEmptyInterface: as above.
export interface LibraryKeys extends App {}

/** What an app is made of: the first argument of `startSystem`. */
export interface App extends AppKeys {}

/** A running app. Each component adds keys. An app declares its own by merging into this type. */
export interface System extends LibraryKeys {}

/**
 * Someone signed in: a document of the table named "user". An app merges its own fields into this
 * interface.
 */
export interface User {
  id: string;
  email: string;
}

/**
 * What every handler, task, job and listener takes. It is a plain flat object, so derive another
 * with `{ ...ctx, key }`.
 */
export interface Ctx extends System, VisitorKeys {}

/** A step in starting the system. It adds keys, and says under `stop` how to undo what it did. */
export type Component = (sys: System) => System | Promise<System>;
