import { feature, startSystem, stopSystem } from "bothy";
import { expect, test } from "vitest";

const recording = (events, name) => (sys) => ({
  ...sys,
  [name]: true,
  stop: [...sys.stop, () => events.push(name)],
});

test("components start in order and stop in reverse, once", async () => {
  const stopped = [];
  const sys = await startSystem({ features: [] }, [
    recording(stopped, "a"),
    recording(stopped, "b"),
  ]);
  expect(sys).toMatchObject({ a: true, b: true });
  await Promise.all([stopSystem(sys), stopSystem(sys)]);
  expect(stopped).toEqual(["b", "a"]);
});

test("a failed start stops what had started and names the component", async () => {
  const stopped = [];
  const useBroken = () => Promise.reject(new Error("no luck"));
  const components = [
    recording(stopped, "a"),
    recording(stopped, "b"),
    useBroken,
    recording(stopped, "c"),
  ];
  await expect(startSystem({ features: [] }, components)).rejects.toMatchObject({
    code: "E_START_FAILED",
    message: "useBroken could not start: no luck",
  });
  expect(stopped).toEqual(["b", "a"]);
});

test("a component that forgets to return the system is named", async () => {
  const useForgetful = () => {};
  await expect(startSystem({ features: [] }, [useForgetful])).rejects.toThrow(
    /useForgetful.*must return the system/,
  );
});

test("a stop step that throws does not keep the others from running", async () => {
  const stopped = [];
  const useSticky = (sys) => ({
    ...sys,
    stop: [...sys.stop, () => Promise.reject(new Error("stuck"))],
  });
  const sys = await startSystem({ features: [] }, [recording(stopped, "a"), useSticky]);
  await expect(stopSystem(sys)).rejects.toThrow(/stuck/);
  expect(stopped).toEqual(["a"]);
});

test("an unknown feature key names the feature's file and suggests a spelling", async () => {
  const features = [feature({}), feature({ ruotes: [] })];
  await expect(startSystem({ features }, [])).rejects.toThrow(
    /system\.test\.ts \(features\[1\]\): "ruotes" is not a key of a feature\. Did you mean "routes"\?/,
  );
});

test.each([
  [undefined, /features\[0\]: expected an object, got undefined/],
  [{ name: "shop", tasks: {} }, /shop \(features\[0\]\): "tasks" must be of type list/],
])("a feature of the wrong shape is refused: %o", async (given, message) => {
  await expect(startSystem({ features: [given] }, [])).rejects.toThrow(message);
});
