// Vitest runs this before each test file. vitest-plugin.ts asks it to, and provides the path.
import { inject } from "vitest";
import { keepMainFromStarting } from "../app-loader/take-over-main.ts";
// Notes the secret marks of a module that a test imports before it imports Bothy.
import "../../schema/secret.ts";

keepMainFromStarting(inject("bothyMainFile"));
