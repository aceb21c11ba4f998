import { once } from "node:events";
import { createServer } from "node:http";
import { useServer } from "bothy";
import { testSystem } from "bothy/test";
import { expect, test } from "vitest";
import { launchChromium, newPage } from "../../../scripts/tests/e2e/chromium.ts";
import { shop } from "../../../scripts/tests/openapi-client/shop.ts";

test("Swagger UI shows the API and calls it, under the content security policy and from this site alone", async () => {
  await using app = await testSystem({ features: [shop()], env: { PORT: "0" } }, [useServer]);
  await using browser = await launchChromium();
  const page = await newPage(browser);
  const origins = new Set();
  page.on("request", (request) => origins.add(new URL(request.url()).origin));

  const response = await page.goto(`${app.config.BASE_URL}/api/docs`);
  expect(response.headers()["content-security-policy"]).toMatch(
    /script-src 'self' 'sha256-[^']+';/,
  );
  await page.getByText("Add an item").first().click();
  await page.getByRole("button", { name: "Try it out" }).click();
  await page.getByRole("button", { name: "Execute" }).click();
  expect(await page.locator(".live-responses-table").innerText()).toMatch(
    /201[\s\S]*"name": "Kettle"/,
  );

  await page.getByRole("link", { name: "staff" }).click();
  await page.locator('[data-path="/api/stock/{shelf}"]').waitFor();
  expect(page.faults).toEqual([]);
  expect([...origins]).toEqual([app.config.BASE_URL]);

  const script = await app.request("/_bothy/swagger-ui/swagger-ui-bundle.js");
  const again = await app.request("/_bothy/swagger-ui/swagger-ui-bundle.js", {
    headers: { "if-none-match": script.headers.get("etag") },
  });
  expect(again.status).toBe(304);
});

test("Swagger UI takes a path and its own options, whose text stays text", async () => {
  const filter = `</script>"'><img src=x onerror=alert(1)>`;
  const swaggerUi = { path: "/reference", options: { filter } };
  await using app = await testSystem({ features: [shop()], swaggerUi, env: { PORT: "0" } }, [
    useServer,
  ]);
  await using browser = await launchChromium();
  const page = await newPage(browser);

  await page.goto(`${app.config.BASE_URL}/reference`);
  expect(await page.getByPlaceholder("Filter by tag").inputValue()).toBe(filter);
  expect(page.faults).toEqual([]);
  expect((await app.request("/api/docs")).status).toBe(404);
});

test("signing in to another site with OAuth brings its token back to the page", async () => {
  await using provider = createServer((request, response) => {
    const { pathname, searchParams } = new URL(request.url, "http://provider");
    const back = `${searchParams.get("redirect_uri")}?code=1&state=${encodeURIComponent(searchParams.get("state"))}`;
    if (pathname === "/authorize")
      return response.end(`<!doctype html><a href="${back}">Allow</a>`);
    response.setHeader("content-type", "application/json");
    response.writeHead(200, {
      "access-control-allow-origin": "*",
      "access-control-allow-headers": "*",
    });
    response.end('{"access_token":"granted","token_type":"bearer"}');
  }).listen(0, "127.0.0.1");
  await once(provider, "listening");
  const origin = `http://127.0.0.1:${provider.address().port}`;
  const authorizationCode = {
    authorizationUrl: `${origin}/authorize`,
    tokenUrl: `${origin}/token`,
    scopes: {},
  };
  const openapi = {
    components: { securitySchemes: { sso: { type: "oauth2", flows: { authorizationCode } } } },
  };
  await using app = await testSystem({ features: [], openapi, env: { PORT: "0" } }, [useServer]);
  await using browser = await launchChromium();
  const page = await newPage(browser);

  await page.goto(`${app.config.BASE_URL}/api/docs`);
  await page.getByRole("button", { name: "Authorize" }).click();
  const [popup] = await Promise.all([
    page.waitForEvent("popup"),
    page.locator(".modal-btn.authorize").click(),
  ]);
  await popup.getByRole("link", { name: "Allow" }).click();
  await page.getByText("Authorized", { exact: true }).waitFor();
  expect(page.faults).toEqual([]);
});
