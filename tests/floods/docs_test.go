package floods_test

import (
	"io/fs"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/olsdn/olsdn/internal/lab/labtest"
	"github.com/olsdn/olsdn/olsr"
)

func TestEachCounterIsDocumented(t *testing.T) {
	root := os.DirFS("../..")
	find := func(path, pattern string) (names []string) {
		text, err := fs.ReadFile(root, path)
		labtest.Must(t, err)
		for _, match := range regexp.MustCompile(pattern).FindAllSubmatch(text, -1) {
			names = append(names, string(match[1]))
		}
		return names
	}
	var counted []string
	for table := range len(olsr.Refusals{}) {
		counted = append(counted, olsr.Table(table).String())
	}
	labtest.Must(t, fs.WalkDir(root, ".", func(path string, _ fs.DirEntry, err error) error {
		if strings.HasSuffix(path, ".go") && !strings.HasSuffix(path, "_test.go") {
			counted = append(counted, find(path, `\blimit\.New\("(\w+)"\)`)...)
		}
		return err
	}))
	documented := find("docs/limits.md", "(?m)^\\| `(\\w+)` \\|[^|]*\\|[^|\n]*\\|$")
	for _, name := range counted {
		if !slices.Contains(documented, name) {
			t.Errorf("docs/limits.md has no row for %s", name)
		}
	}
	for _, name := range documented {
		if !slices.Contains(counted, name) {
			t.Errorf("docs/limits.md lists %s, which nothing counts", name)
		}
	}
}
