// One server's life, in order. run.sh makes the project and boots the server.
import "./steps/setup.ts";
import "./steps/failures.ts";
import "./steps/deploys.ts";
import "./steps/day-to-day.ts";
import "./steps/backups.ts";
import "./steps/files.ts";
import "./steps/offsite.ts";
import "./steps/growing.ts";
import "./steps/offsite-postgres.ts";
