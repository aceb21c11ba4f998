import { crc32 } from "node:zlib";
import { erase, fileUrl } from "bothy";
import sharp from "sharp";
import { expect, onTestFinished, test, vi } from "vitest";
import { thumbnailsPrefix } from "../../storage/keys.ts";
import { storageOf } from "../../storage/open-storage.ts";
import { filesApp, plainImage, post } from "./files.fixture.ts";
import { imageTypes, startsAs } from "./image-types.ts";
import { resizeImage } from "./resize-image.ts";

async function inspect(bytes) {
  const metadata = await sharp(bytes).metadata();
  const pixels = await sharp(bytes, { ignoreIcc: true }).ensureAlpha().raw().toBuffer();
  const pixel = (x, y) => [...pixels.subarray((y * metadata.width + x) * 4).subarray(0, 4)];
  return { ...metadata, bytes, pixel };
}

/** Makes a thumbnail with no app around it. */
async function resized(image, size) {
  const bytes = await image.toBuffer();
  const imageType = [...imageTypes.values()].find((type) => startsAs(type, bytes));
  return inspect(await resizeImage(sharp, bytes, imageType, { fit: "inside", ...size }));
}

async function thumbnailsApp() {
  const { app, store, put } = await filesApp();
  const ask = (file, options) => app.request(fileUrl(app, file, options));

  async function thumbnail(image, options, name = "photo") {
    const response = await ask(await store(await image.toBuffer(), name), options);
    expect(response.status).toBe(200);
    const made = await inspect(Buffer.from(await response.arrayBuffer()));
    return { ...made, headers: response.headers };
  }
  return { app, store, put, ask, thumbnail, storage: await storageOf(app) };
}

/** Lossy formats move a colour a little. */
const near = (...channels) => channels.map((value) => expect.closeTo(value, -1.1));

test("each fit gives its size, and none enlarges", async () => {
  const { store, ask } = await thumbnailsApp();
  const file = await store(await plainImage(80, 40).png().toBuffer());
  for (const [options, size] of [
    [{ width: 40 }, [40, 20]],
    [{ height: 10, fit: "fill" }, [20, 10]],
    [{ width: 1 }, [1, 1]],
    [{ width: 20, height: 20 }, [20, 20]],
    [{ width: 20, height: 20, fit: "inside" }, [20, 10]],
    [{ width: 20, height: 20, fit: "outside" }, [40, 20]],
    [{ width: 20, height: 20, fit: "fill" }, [20, 20]],
    [{ width: 4096 }, [80, 40]],
    [{ width: 200, height: 200 }, [80, 40]],
  ]) {
    const { width, height } = await sharp(await (await ask(file, options)).bytes()).metadata();
    expect([width, height]).toEqual(size);
  }

  const box = { width: 32, height: 32, fit: "contain" };
  const padded = await resized(plainImage(80, 40).png(), box);
  expect([padded.pixel(0, 0)[3], padded.pixel(16, 16)]).toEqual([0, [204, 34, 0, 255]]);
  const jpeg = await resized(plainImage(80, 20).jpeg(), box);
  expect(jpeg.pixel(0, 0)).toEqual(near(255, 255, 255, 255));
});

test("each format is read, keeps its transparency, and is named for what it becomes", async () => {
  const { thumbnail } = await thumbnailsApp();
  for (const [input, format, name, alpha] of [
    ["jpeg", "jpeg", "a.jpeg", 255],
    ["png", "png", "a.png", 0],
    ["webp", "webp", "a.webp", 0],
    ["gif", "png", "a.png", 0],
    ["avif", "webp", "a.webp", 0],
  ]) {
    const image = plainImage(16, 16, "#00000000").toFormat(input, { effort: 1 });
    const made = await thumbnail(image, { width: 8 }, `a.${input}`);
    expect([made.format, made.width, made.pixel(0, 0)[3]]).toEqual([format, 8, alpha]);
    expect(made.headers.get("content-type")).toBe(`image/${format}`);
    expect(made.headers.get("content-disposition")).toBe(`inline; filename="${name}"`);
  }
});

test("a phone's photo comes out upright, without its location", async () => {
  const blueLeft = { input: await plainImage(32, 32, "#0000ff").png().toBuffer(), left: 0, top: 0 };
  const photo = plainImage(64, 32, "#ff0000")
    .composite([blueLeft])
    .withExif({ IFD0: { Make: "Snoopcam" }, IFD3: { GPSLatitude: "51/1 30/1 3230/100" } })
    .withMetadata({ orientation: 6 })
    .jpeg();
  expect((await photo.toBuffer()).includes("Snoopcam")).toBe(true);

  const made = await resized(photo, { width: 24 });
  // Orientation 6 is a quarter turn clockwise, which brings the left to the top.
  expect([made.width, made.height, made.pixel(4, 2)]).toEqual([24, 48, near(0, 0, 255, 255)]);
  expect([made.exif, made.xmp, made.orientation]).toEqual([undefined, undefined, undefined]);
  expect(made.bytes.includes("Snoopcam")).toBe(false);
});

test("colours are turned into sRGB", async () => {
  const p3 = await plainImage(8, 8, "#c04030").withIccProfile("p3").png().toBuffer();
  const deep = sharp(p3).keepIccProfile().toColourspace("rgb16").png();
  const cmyk = plainImage(8, 8, "#c04030").removeAlpha().withIccProfile("cmyk").jpeg();
  for (const image of [{ toBuffer: () => p3 }, deep, cmyk]) {
    const made = await resized(image, { width: 4 });
    // The way into CMYK loses a little.
    const errors = [192, 64, 48].map((value, index) => Math.abs(value - made.pixel(1, 1)[index]));
    expect(Math.max(...errors)).toBeLessThan(image === cmyk ? 12 : 2);
  }
});

test("a thumbnail is made once, and two at most are made at a time", async () => {
  const { store, ask, storage } = await thumbnailsApp();
  const file = await store(await plainImage(40, 40).png().toBuffer());
  const { toBuffer } = sharp.prototype;
  const count = { made: 0, atOnce: 0, most: 0 };
  const spy = vi.spyOn(sharp.prototype, "toBuffer").mockImplementation(function () {
    count.made++;
    count.most = Math.max(count.most, ++count.atOnce);
    return toBuffer.call(this).finally(() => count.atOnce--);
  });
  onTestFinished(() => spy.mockRestore());

  const widths = [1, 2, 3, 4, 5, 6].flatMap((width) => [width, width, width]);
  for (let round = 0; round < 2; round++) {
    const responses = await Promise.all(widths.map((width) => ask(file, { width })));
    expect(responses.map(({ status }) => status)).toEqual(widths.map(() => 200));
    expect(new Set(responses.map(({ headers }) => headers.get("etag"))).size).toBe(6);
  }
  expect(count.made).toBe(6);
  expect(count.most).toBeLessThanOrEqual(2);
  expect(await Array.fromAsync(storage.list(thumbnailsPrefix(file.id)))).toHaveLength(6);
});

test("a thumbnail that is made while its file is erased does not stay", async () => {
  const { app, store, put, ask, storage } = await thumbnailsApp();
  const file = await store(await plainImage(8, 8).png().toBuffer());
  const { id } = await put({ file });
  const { put: putObject } = storage;
  storage.put = async (key, chunks) => {
    if (key.startsWith(thumbnailsPrefix(file.id))) await erase(app, post, id);
    return putObject.call(storage, key, chunks);
  };
  await expect(ask(file, { width: 4 })).toHaveStatus(404);
  expect(await Array.fromAsync(storage.list(thumbnailsPrefix(file.id)))).toEqual([]);
});

test("a damaged or vast image is a 422, and is read only once", async () => {
  const { store, ask, storage } = await thumbnailsApp();
  const jpeg = await plainImage(200, 200).jpeg().toBuffer();
  const vast = await plainImage(8, 8).png().toBuffer();
  for (const offset of [16, 20]) vast.writeUInt32BE(7500, offset);
  vast.writeUInt32BE(crc32(vast.subarray(12, 29)), 29);

  const reads = vi.spyOn(storage, "get");
  for (const [bytes, reason] of [
    [jpeg.subarray(0, -60), "it is damaged"],
    [vast, "more than 55 megapixels"],
    [await plainImage(30_001, 1).png().toBuffer(), "a side of more than 30000 pixels"],
  ]) {
    const file = await store(bytes);
    for (const width of [4, 4, 5]) {
      const response = await ask(file, { width });
      await expect(response).toHaveStatus(422);
      await expect(response).toShowText(reason);
    }
  }
  expect(reads).toHaveBeenCalledTimes(3);
});

test("sharp's other loaders get no upload, and stay open to the app", async () => {
  const { store, ask, thumbnail } = await thumbnailsApp();
  const svg = '<svg xmlns="http://www.w3.org/2000/svg" width="8" height="8"/>';
  const tiff = await plainImage(8, 8).tiff().toBuffer();
  for (const bytes of [Buffer.from(svg), tiff]) {
    const response = await ask({ ...(await store(bytes, "a")), type: "image/png" }, { width: 4 });
    expect(Buffer.from(await response.arrayBuffer())).toEqual(bytes);
  }

  const disguised = Buffer.from(`<!--ftypavif-->${svg}`);
  expect(startsAs(imageTypes.get("image/avif"), disguised)).toBe(false);
  await thumbnail(plainImage(8, 8).png(), { width: 4 });
  expect((await sharp(disguised).metadata()).format).toBe("svg");
});
