package manual

import (
	"path/filepath"
	"regexp"
	"testing"

	"github.com/olsdn/olsdn/internal/lab/labtest"
)

func TestTheArchitectureNamesCodeThatIsThere(t *testing.T) {
	t.Parallel()
	root := labtest.Root(t)
	page := read(t, filepath.Join(root, "docs", "architecture.md"))
	places := regexp.MustCompile("`([\\w/]+\\.go)`(?:: `(\\w+)`)?").FindAllStringSubmatch(page, -1)
	if len(places) == 0 {
		t.Fatal("the page names no file")
	}
	for _, place := range places {
		file, name := place[1], place[2]
		declared := regexp.MustCompile(`(?m)^(func (\(.*?\) )?|type |var )` + name + `\b`)
		if !declared.MatchString(read(t, filepath.Join(root, file))) {
			t.Errorf("%s does not declare %s", file, name)
		}
	}
}
