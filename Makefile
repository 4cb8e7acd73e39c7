BIN := node_modules/.bin
CODE := "**/*.{ts,js}"

.PHONY: build run test lint format docs bench bench-anonymity soak fuzz model clean

node_modules/.package-lock.json: package.json package-lock.json
	npm ci --ignore-scripts
	touch $@

build: node_modules/.package-lock.json
	npm run --silent build
	chmod +x dist/cli/main.js

run: build
	exec node dist/cli/main.js up $(ARGS)

test: build
	node tests/support/tools.js
	$(BIN)/jest $(ARGS)

lint: build
	$(BIN)/buf lint
	$(BIN)/buf format --diff --exit-code
	$(BIN)/prettier --log-level warn --check $(CODE)
	$(BIN)/depcruise index.ts cli services libs
	$(BIN)/eslint --max-warnings 0 .

format: node_modules/.package-lock.json
	$(BIN)/buf format --write
	$(BIN)/prettier --log-level warn --write $(CODE)

docs: build
	$(BIN)/tsx tests/docs/settings-page.ts > docs/settings.md

# `make bench ONLY=cascade` runs tests/bench/cascade.bench.ts alone.
bench: build
	@failed=0; for file in tests/bench/$(or $(ONLY),*).bench.ts; do \
		$(BIN)/tsx $$file || failed=1; done; exit $$failed

bench-anonymity: build
	$(BIN)/tsx tests/bench/anonymity/run.ts

soak: build
	$(BIN)/tsx tests/soak/run.ts

# `make fuzz SECONDS=60 ONLY=frames` sets the time for each target, and picks one.
fuzz: build
	$(BIN)/tsx tests/fuzz/run.ts

# `make model ONLY=whole_rounds` runs one model, or takes out one rule and prints the counter-example.
model: node_modules/.package-lock.json
	$(BIN)/tsx tests/model/run.ts

-include deploy/cluster.mk

clean:
	rm -rf dist gen .cache
