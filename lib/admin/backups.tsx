// The overview's card about off-site backups.
import { describeReport, isOverdue, type ReportLine } from "../backups/report.ts";
import { bestReport } from "../backups/shared-report.ts";
import { expectsCopies, namesRepository } from "../backups/watch.ts";
import type { Markup } from "../html/markup.ts";
import { maskPasswordInUrl } from "../schema/url-password.ts";
import type { Ctx } from "../system/system.ts";
import { Badge } from "./widgets.tsx";

const Card = ({ badge, children }: { badge: Markup; children: Markup | Markup[] }): Markup => (
  <section class="card rows" aria-labelledby="offsite-backups">
    <div>
      <div class="line">
        <h2 id="offsite-backups">Off-site backups</h2>
        {badge}
      </div>
      {children}
    </div>
  </section>
);

const Line = ({ text, isBad }: ReportLine): Markup => (
  <p class={isBad ? "notice bad" : undefined}>{maskPasswordInUrl(text)}</p>
);

export async function offsiteBackupsCard(ctx: Ctx): Promise<Markup> {
  if (!expectsCopies(ctx)) {
    return (
      <Card badge={<Badge>{namesRepository(ctx) ? "not here" : "not set up"}</Badge>}>
        <p class="soft">
          A deployed server makes them once <code>config/prod.secret.env</code> has a{" "}
          <code>RESTIC_REPOSITORY</code>.
        </p>
      </Card>
    );
  }

  const report = await bestReport(ctx);
  const lines = describeReport(report);
  let badge = <Badge tone="good">up to date</Badge>;
  if (isOverdue(report)) badge = <Badge tone="bad">overdue</Badge>;
  else if (lines.some(({ isBad }) => isBad)) badge = <Badge tone="warn">needs attention</Badge>;
  else if (report?.copiedAt === undefined) badge = <Badge>waiting</Badge>;
  return (
    <Card badge={badge}>
      {lines.map((line) => (
        <Line {...line} />
      ))}
    </Card>
  );
}
