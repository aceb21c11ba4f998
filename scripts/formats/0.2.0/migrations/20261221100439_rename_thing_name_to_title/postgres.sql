ALTER TABLE "thing" RENAME COLUMN "name" TO "title";
--> statement-breakpoint
--> convert: thing.ratio becomes float
--> statement-breakpoint
ALTER TABLE "thing" ADD COLUMN "kind" text collate "C";
--> statement-breakpoint
--> fill: old versions get this value too
UPDATE "thing" SET "kind" = 'b' WHERE "kind" IS NULL;
--> statement-breakpoint
ALTER TABLE "thing" ALTER COLUMN "kind" SET DEFAULT 'b';
--> statement-breakpoint
ALTER TABLE "thing" ALTER COLUMN "kind" SET NOT NULL;
--> statement-breakpoint
ALTER TABLE "thing" DROP COLUMN "gone";
