ALTER TABLE "thing" RENAME COLUMN "name" TO "title";
--> statement-breakpoint
ALTER TABLE "thing" ALTER COLUMN "ratio" SET DATA TYPE double precision USING "ratio"::text::double precision;
--> statement-breakpoint
--> convert: old versions of thing.ratio become float
--> statement-breakpoint
ALTER TABLE "thing" ADD COLUMN "kind" text collate "C";
--> statement-breakpoint
--> fill: old versions get this value too
UPDATE "thing" SET "kind" = 'b' WHERE "kind" IS NULL;
--> statement-breakpoint
ALTER TABLE "thing" ALTER COLUMN "kind" SET NOT NULL;
--> statement-breakpoint
ALTER TABLE "thing" DROP COLUMN "gone";
