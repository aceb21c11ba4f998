// The layout of a file storage. It is stored data: later releases must find files where these
// functions have put them.

/** Keeps a folder's listing short. An id ends in random hexadecimal digits. */
const shardOf = (id: string): string => id.slice(-2);

export const originalsPrefix = "originals/";

/** A file as it was uploaded. It never changes. */
export const originalKey = (id: string): string => `${originalsPrefix}${shardOf(id)}/${id}`;

/** All of a file's thumbnails are under this prefix. They can always be made again. */
export const thumbnailsPrefix = (id: string): string => `thumbnails/${shardOf(id)}/${id}/`;

export const markersPrefix = "incoming/";

/** An empty object that stands from before a file is written until the database has its record. */
export const markerKey = (id: string): string => markersPrefix + id;
