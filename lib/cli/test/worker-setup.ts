// Vitest runs this before each test file. vitest-plugin.ts asks it to, and provides the path.
import { inject } from "vitest";
import { keepMainFromStarting } from "../app-loader/take-over-main.ts";

keepMainFromStarting(inject("bothyMainFile"));
