/** An intersection of object types as one object type, which editors and errors show plainly. */
export type Flat<T> = { [K in keyof T]: T[K] } & {};
