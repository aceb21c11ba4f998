import { feature, get, post, redirect, urlFor } from "bothy";
import { z } from "zod";
import { Page } from "../ui.tsx";
import { SignInForm } from "./auth.tsx";

const Home = () => (
  <Page>
    <div class="mx-auto mt-[10vh] grid max-w-sm gap-6">
      <div class="grid gap-2">
        <h1>Come on in</h1>
        <p class="text-muted">There is no password. We send a link to your inbox, and it signs you in.</p>
      </div>
      <div class="card">
        <SignInForm />
      </div>
    </div>
  </Page>
);

const About = () => (
  <Page title="About">
    <div class="mt-8 grid max-w-prose gap-4 leading-relaxed">
      <h1>About</h1>
      <p>
        A bothy is a small hut in the hills, left unlocked for anyone who needs a roof. This app was built with one.
      </p>
      <p class="text-muted">
        This page is static: it is the same for everyone. Change it in <code>src/feat/home.tsx</code> and watch it
        reload.
      </p>
    </div>
  </Page>
);

export default feature({
  routes: [get("/", { name: "home" }, (ctx) => (ctx.user ? redirect(urlFor(ctx, "app")) : <Home />))],
  static: { "/about/": <About /> },
  // For programs: no session and no cross-site check. Described at /api/docs.
  apiRoutes: [
    post("/api/echo", { summary: "Answer with the body", body: z.record(z.string(), z.unknown()) }, (ctx) => ctx.body),
  ],
});
