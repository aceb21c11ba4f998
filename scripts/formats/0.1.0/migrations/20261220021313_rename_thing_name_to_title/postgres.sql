ALTER TABLE "thing" RENAME COLUMN "name" TO "title";
