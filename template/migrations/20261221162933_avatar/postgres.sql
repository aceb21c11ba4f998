ALTER TABLE "user" ADD COLUMN "avatar" text;
