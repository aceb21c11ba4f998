/** How an image meets a box of `width` by `height`. The names are sharp's. */
export const fits = ["cover", "contain", "inside", "outside", "fill"] as const;

export type ThumbnailFit = (typeof fits)[number];

/** In pixels. At least one side is given. */
export interface ThumbnailSize {
  width?: number;
  height?: number;
  fit: ThumbnailFit;
}

export const longestSide = 4096;

/** Returns a name that only this size has, such as `400x300-cover`. It is part of a stored key. */
export const sizeName = ({ width, height, fit }: ThumbnailSize): string =>
  `${width ?? 0}x${height ?? 0}-${fit}`;
