// The page /admin/live: the live views that are open in this process, and what each follows.
import type { Markup } from "../html/markup.ts";
import { describeFollowed, followedBy } from "../realtime/views/explain-following.ts";
import type { SharedView } from "../realtime/views/shared-view.ts";
import { openViewsOf } from "../realtime/views/view-registry.ts";
import type { Ctx } from "../system/system.ts";
import { get } from "../web/routing/route-builders.ts";
import type { Route } from "../web/routing/route-types.ts";
import { adminView } from "./access.ts";
import { formatNumber } from "./format.tsx";
import { Page } from "./layout.tsx";
import { Badge, CardList } from "./widgets.tsx";

const refreshSeconds = 2;

const counted = (count: number, noun: string): string =>
  `${formatNumber(count)} ${noun}${count === 1 ? "" : "s"}`;

/** All the views of one name, whatever their props. */
function OpenView({ name, views }: { name: string; views: SharedView[] }): Markup {
  const audiences = views.flatMap((view) => [...view.audiences.values()]);
  const viewers = audiences.reduce((sum, audience) => sum + audience.viewers.size, 0);
  const followed = followedBy(new Set(audiences.flatMap(({ queries }) => [...queries])));
  return (
    <li id={`view-${name}`}>
      <div class="line">
        <h3>{name}</h3>
        <small class="end">
          {counted(viewers, "viewer")}, served by {counted(audiences.length, "render")}
        </small>
      </div>
      <p class="line">
        <small>{followed.length > 0 ? "Follows" : "Follows no table"}</small>
        {followed.map((rows) => (
          <Badge tone={rows.fields.length === 0 ? "warn" : "good"}>{describeFollowed(rows)}</Badge>
        ))}
      </p>
    </li>
  );
}

function renderOpenViews(ctx: Ctx): Markup {
  const byName = Map.groupBy(openViewsOf(ctx), ({ ticket }) => ticket.name);
  const names = [...byName.keys()].filter((name) => !name.startsWith("bothy.admin.")).sort();
  return (
    <div class="stack">
      <p class="soft">
        The app's views that are open in process {process.pid}. One that follows a whole table
        renders again at every write to that table.
      </p>
      <CardList empty="No page with a live view is open.">
        {names.map((name) => (
          <OpenView name={name} views={byName.get(name) ?? []} />
        ))}
      </CardList>
    </div>
  );
}

const OpenViews = adminView("live", renderOpenViews, refreshSeconds);

export const liveViewRoutes: Route[] = [
  get("/live", () => (
    <Page section="Live views">
      <OpenViews />
    </Page>
  )),
];
