import { Context, type Hono } from "hono";

export type Fetch = (request: Request, env?: object) => Response | Promise<Response>;

/** Takes a request from its route to its response. */
export type Entry = (c: Context) => Response | Promise<Response>;

/** Hono shows what was set on a context only by building a response and its `Headers`. Most requests set nothing. */
class WatchedContext extends Context {
  touched = false;

  override get header(): Context["header"] {
    this.touched = true;
    return super.header;
  }

  override get status(): Context["status"] {
    this.touched = true;
    return super.status;
  }

  override get res(): Response {
    this.touched = true;
    return super.res;
  }

  override set res(response: Response | undefined) {
    this.touched = true;
    super.res = response;
  }
}

/** The status and headers that were set through Hono's context, if any may have been. */
export const setThrough = (c: Context): Response | undefined =>
  c instanceof WatchedContext && !c.touched ? undefined : c.newResponse(null);

/** The answer when even the error page has failed. */
export function lastResort(error: unknown): Response {
  console.error(error);
  return new Response("Internal Server Error", { status: 500 });
}

/** Does the work of `hono.fetch` for routes that each have one handler, which always answers: no chain, no promise. */
export function dispatcher(hono: Hono, notFoundHandler: Entry): Fetch {
  const dispatch = (
    request: Request,
    env: object | undefined,
    method: string,
  ): Response | Promise<Response> => {
    const path = hono.getPath(request);
    const matchResult = hono.router.match(method, path);
    const entry = (matchResult[0][0]?.[0][0] ?? notFoundHandler) as Entry;
    try {
      return entry(new WatchedContext(request, { path, matchResult, env, notFoundHandler }));
    } catch (error) {
      return lastResort(error);
    }
  };
  const head: Fetch = async (request, env) =>
    new Response(null, await dispatch(request, env, "GET"));
  return (request, env) =>
    request.method === "HEAD" ? head(request, env) : dispatch(request, env, request.method);
}
