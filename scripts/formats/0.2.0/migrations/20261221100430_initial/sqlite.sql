CREATE TABLE `user` (
	`id` text PRIMARY KEY NOT NULL,
	`email` text NOT NULL,
	`joinedAt` integer NOT NULL
);
--> statement-breakpoint
CREATE UNIQUE INDEX `user_email_key` ON `user` (`email`);
--> statement-breakpoint
CREATE TABLE `thing` (
	`id` text PRIMARY KEY NOT NULL,
	`ownerId` text NOT NULL,
	`count` integer NOT NULL,
	`ratio` text NOT NULL,
	`done` integer NOT NULL,
	`big` blob NOT NULL,
	`tags` text NOT NULL,
	`nested` text NOT NULL,
	`note` text,
	`nothing` text,
	`name` text NOT NULL,
	`gone` text NOT NULL,
	FOREIGN KEY (`ownerId`) REFERENCES `user`(`id`) ON UPDATE no action ON DELETE cascade
);
--> statement-breakpoint
CREATE INDEX `thing_ownerId_idx` ON `thing` (`ownerId`);
