ALTER TABLE "thing" RENAME COLUMN "name" TO "title";
--> statement-breakpoint
--> convert: thing.ratio becomes float
--> statement-breakpoint
ALTER TABLE `thing` ADD `kind` text;
--> statement-breakpoint
--> fill: old versions get this value too
UPDATE "thing" SET "kind" = 'b' WHERE "kind" IS NULL;
--> statement-breakpoint
CREATE TABLE `__new_thing` (
	`id` text PRIMARY KEY NOT NULL,
	`ownerId` text NOT NULL,
	`count` integer NOT NULL,
	`ratio` real NOT NULL,
	`done` integer NOT NULL,
	`kind` text DEFAULT 'b' NOT NULL,
	`big` blob NOT NULL,
	`tags` text NOT NULL,
	`nested` text NOT NULL,
	`note` text,
	`nothing` text,
	`title` text NOT NULL,
	FOREIGN KEY (`ownerId`) REFERENCES `user`(`id`) ON UPDATE no action ON DELETE cascade
);
--> statement-breakpoint
INSERT INTO `__new_thing`("id", "ownerId", "count", "ratio", "done", "kind", "big", "tags", "nested", "note", "nothing", "title") SELECT "id", "ownerId", "count", "ratio", "done", "kind", "big", "tags", "nested", "note", "nothing", "title" FROM `thing`;
--> statement-breakpoint
DROP TABLE `thing`;
--> statement-breakpoint
ALTER TABLE `__new_thing` RENAME TO `thing`;
--> statement-breakpoint
CREATE INDEX `thing_ownerId_idx` ON `thing` (`ownerId`);
