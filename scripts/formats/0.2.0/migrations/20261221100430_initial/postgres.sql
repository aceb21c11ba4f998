CREATE TABLE "user" (
	"id" text collate "C" PRIMARY KEY NOT NULL,
	"email" text collate "C" NOT NULL,
	"joinedAt" bigint NOT NULL
);
--> statement-breakpoint
CREATE TABLE "thing" (
	"id" text collate "C" PRIMARY KEY NOT NULL,
	"ownerId" text collate "C" NOT NULL,
	"count" bigint NOT NULL,
	"ratio" text collate "C" NOT NULL,
	"done" boolean NOT NULL,
	"big" numeric NOT NULL,
	"tags" text NOT NULL,
	"nested" text NOT NULL,
	"note" text collate "C",
	"nothing" text collate "C",
	"name" text collate "C" NOT NULL,
	"gone" text collate "C" NOT NULL
);
--> statement-breakpoint
ALTER TABLE "thing" ADD CONSTRAINT "thing_ownerId_fkey" FOREIGN KEY ("ownerId") REFERENCES "user"("id") ON DELETE cascade ON UPDATE no action;
--> statement-breakpoint
CREATE UNIQUE INDEX "user_email_key" ON "user" USING btree ("email");
--> statement-breakpoint
CREATE INDEX "thing_ownerId_idx" ON "thing" USING btree ("ownerId");
