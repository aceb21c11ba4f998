// The app's home on the server, as setup.sh makes it and the commands in this folder keep it:
//
//   releases/NAME/      one deployed commit, built. A name starts with the time of its deploy.
//   slots/blue/release  a link to the release that the slot runs; likewise for green
//   live                a link to the slot that gets the traffic
//   current             a link, by way of `live`, to the live release
//   storage/            the data, which each release links to
//   backups/            copies of the database
//   offsite/            what the off-site copier keeps: see offsite/state.ts
//   prod.secret.env     the secrets of the last deploy that sent any
import type { Paths } from "../../../system/paths.ts";

/** Where a command is running on the server. */
export interface Site {
  /** The folder shown above. */
  home: string;
  /** The paths of the release whose code is running: the new one in a deploy, else the live one. */
  paths: Paths;
}
