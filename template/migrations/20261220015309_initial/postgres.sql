CREATE TABLE "user" (
	"id" text collate "C" PRIMARY KEY NOT NULL,
	"email" text collate "C" NOT NULL,
	"name" text collate "C",
	"status" text collate "C",
	"joinedAt" bigint NOT NULL
);
--> statement-breakpoint
CREATE TABLE "msg" (
	"id" text collate "C" PRIMARY KEY NOT NULL,
	"userId" text collate "C" NOT NULL,
	"text" text collate "C" NOT NULL,
	"sentAt" bigint NOT NULL
);
--> statement-breakpoint
ALTER TABLE "msg" ADD CONSTRAINT "msg_userId_fkey" FOREIGN KEY ("userId") REFERENCES "user"("id") ON DELETE cascade ON UPDATE no action;
--> statement-breakpoint
CREATE UNIQUE INDEX "user_email_key" ON "user" USING btree ("email");
--> statement-breakpoint
CREATE INDEX "msg_sentAt_idx" ON "msg" USING btree ("sentAt");
--> statement-breakpoint
CREATE INDEX "msg_userId_idx" ON "msg" USING btree ("userId");
