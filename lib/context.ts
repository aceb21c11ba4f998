// Everything that a `ctx` holds, and who adds each key.
//
// A ctx is one flat object that grows in four stages:
//
//   App          what src/main.ts passes to startSystem                 AppKeys
//   System       + what newSystem and each component add                LibraryKeys
//   Ctx          + who is signed in. Tasks, jobs and listeners get this  VisitorKeys
//   RequestCtx   + the request. Middleware and handlers get this         RequestKeys
//
// The keys' types come from every layer, so the interfaces start empty in the lower layers and are
// filled in here. context.test.tsx fails when a running ctx has a key that this file lacks.
//
// Five more keys depend on a route's options, so web/routing/route-types.ts types them for each
// route:
//
//   `params` `headers` `query` `form` `body`
//
// They hold checked input, and are added by web/request/input.ts. Where a route describes its body
// with the option "request", web/openapi/check-request.ts adds that.
//
// A `middleware()` function adds whatever keys it returns, and `testSystem` adds the methods of
// `TestSystem` in test/system.ts.

import type { Context } from "hono";
import type { Logger } from "pino";
import type { z } from "zod";
import type { Db, Store } from "./db/store/store.ts";
import type { Child } from "./html/markup.ts";
import type { Http } from "./outbound/http/lazy-client.ts";
import type { Messages } from "./schema/humanize.ts";
import type { Feature } from "./system/feature.ts";
import type { Metrics } from "./system/metrics.ts";
import type { Paths } from "./system/paths.ts";
import type { Config } from "./system/settings.ts";
import type { Middleware } from "./web/middleware/ctx-middleware.ts";
import type { RawOpenApi } from "./web/openapi/options.ts";
import type { SwaggerUiOptions } from "./web/openapi/swagger-ui-options.ts";
import type { Exchange, RequestCtx } from "./web/request/request-ctx.ts";
import type { ApiFailure } from "./web/response/api-error.ts";
import type { ErrorInfo } from "./web/response/error-page.tsx";
import type { BodyFormat } from "./web/response/formats.ts";
import type { RouteInfo } from "./web/routing/route-table.ts";
import type { Session } from "./web/session/session-table.ts";
import type { BuiltAssets } from "./web/static/assets.tsx";

declare module "./system/system.ts" {
  // Given by the app, as the first argument of startSystem.
  interface AppKeys {
    /**
     * The documents, usually `import * as schema from "./schema.ts"`. Other exports are ignored.
     */
    schema?: Record<string, unknown>;
    features: readonly Feature[];
    /** The app's own settings, read together with the library's. */
    settings?: z.ZodObject;
    /** Settings that win over the config files and the process environment. */
    env?: Record<string, string | undefined>;
    /** The project folder. By default, the nearest with a package.json above the running script. */
    root?: string;
    /** Middleware around everything: routes of both kinds, files and 404s. */
    use?: readonly Middleware[];
    /** The middleware of `routes`, in place of `defaultStack`. */
    stack?: readonly Middleware[];
    /** The middleware of `apiRoutes` and files, in place of `defaultApiStack`. */
    apiStack?: readonly Middleware[];
    /** Replaces the page that a failed request gets. In dev, an exception still shows its trace. */
    errorPage?: (ctx: RequestCtx, error: ErrorInfo) => Child;
    /**
     * Replaces the problem JSON that a program gets for a failed request. It returns what a handler
     * would, by default with the failure's status and headers, or nothing for the usual answer.
     */
    apiError?: (ctx: RequestCtx, failure: ApiFailure) => unknown;
    /** How to write and read content types other than JSON, for the routes that document them. */
    formats?: Record<string, BodyFormat>;
    /** Replaces the messages that forms show, by field, rule and locale. */
    messages?: Messages;
    /**
     * Merged into each API document: `info`, `servers`, `security` and so on. A function is given
     * the document's id.
     */
    openapi?: RawOpenApi | ((id: string) => RawOpenApi);
    /** Where Swagger UI is served, and its own options. */
    swaggerUi?: SwaggerUiOptions;
    /** @internal Given by `./task dev` and `./task build`, in place of the last build's assets. */
    assets?: BuiltAssets;
  }

  interface LibraryKeys {
    // Added by newSystem (start.ts), before any component runs.

    /** A copy of the app's schema module. A reload in dev changes the copy in place. */
    schema: Record<string, unknown>;
    /** A copy of the app's list. A reload in dev changes the copy in place. */
    features: Feature[];
    /** The features' routes. `useConfig` adds the library's own, which depend on the settings. */
    routes: RouteInfo[];
    /** The project's folders. */
    paths: Paths;
    /**
     * pino. `useConfig` replaces it with one that masks secrets; a request's has the request id.
     */
    log: Logger;
    /** The registry behind `/metrics`. */
    metrics: Metrics;
    /** Each component appends how to undo what it did. `stopSystem` runs the list in reverse. */
    stop: readonly (() => unknown)[];
    /** Run in order by `./task dev`, after a save has changed `features` and `schema`. */
    reload: readonly ((saved: App) => unknown)[];
    /**
     * Run by a test's `settle()` until all return false. Each finishes the work that is due, and
     * returns whether there was any.
     */
    settlers: readonly (() => boolean | Promise<boolean>)[];
    /** @internal The state that `perSystem` keeps, by the function that made it. */
    parts: Map<unknown, unknown>;

    // Added by useConfig (start.ts).

    /** The checked settings. */
    config: Config;
    /** The HTTP client. */
    http: Http;

    // Added by useDb (db/use-db.ts). `transact`, `asOf` and a live view's render replace both with
    // their own view of the database, and `sessions()` gives `db` the user to name in the log.

    /**
     * Drizzle. Its writes are logged and atomic, but not checked against the documents' schemas.
     */
    db: Db;
    /** @internal What `db`, `lookup` and `submitTx` work on. */
    store: Store;

    // Added by useServer (web/server.ts). useListeners, useQueues and useTasks add no keys.

    /** Where this process listens. A worker, and a test that opened no port, have none. */
    server?: { port: number; url: string };
  }

  // Added by the sessions() middleware (web/session/browser-session.ts), and for a live view by
  // realtime/views/render-view.ts.
  interface VisitorKeys {
    /** Who is signed in. It is certain to be there behind `signedIn`. */
    user?: User;
    /** This browser's session. A visitor who is not signed in may have one too. */
    session?: Session;
  }
}

declare module "./web/request/request-ctx.ts" {
  interface RequestKeys {
    // Added by the router (web/routing/router.ts), to a copy of the system for each request.

    /** Hono's context, for the raw request and for stock Hono middleware. */
    hono: Context;
    /** Also in each log line of this request, and in the response's `X-Request-Id`. */
    requestId: string;
    /** The path parameters. */
    params: object;
    /** @internal What the library notes about the request on its way to a response. */
    exchange: Exchange;

    // Added by web/openapi/check-request.ts, on a route with `produces`.

    /** Of the route's `produces`, the type that the client likes best. */
    responseType?: string;
  }
}
