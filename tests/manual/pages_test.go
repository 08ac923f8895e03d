// Package manual holds the manual to the programs.
package manual

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/olsdn/olsdn/internal/lab/labtest"
)

var (
	fence   = regexp.MustCompile("(?ms)^( *)```(\\w*)\n(.*?)^ *```$")
	link    = regexp.MustCompile(`\]\(([^)\s]+)\)`)
	heading = regexp.MustCompile(`(?m)^#+ (.*)$`)
)

func read(t *testing.T, path string) string {
	t.Helper()
	text, err := os.ReadFile(path)
	labtest.Must(t, err)
	return string(text)
}

func pages(t *testing.T) []string {
	paths, err := filepath.Glob(filepath.Join(labtest.Root(t), "docs", "*.md"))
	labtest.Must(t, err)
	return append(paths, filepath.Join(labtest.Root(t), "README.md"))
}

// blocks returns the fenced blocks of one language, without their indent.
func blocks(text, language string) (found []string) {
	for _, m := range fence.FindAllStringSubmatch(text, -1) {
		if m[2] == language {
			found = append(found, regexp.MustCompile("(?m)^"+m[1]).ReplaceAllString(m[3], ""))
		}
	}
	return found
}

func anchors(text string) (all []string) {
	for _, m := range heading.FindAllStringSubmatch(fence.ReplaceAllString(text, ""), -1) {
		plain := regexp.MustCompile(`[^\pL\pN _-]`).ReplaceAllString(strings.ToLower(m[1]), "")
		all = append(all, strings.ReplaceAll(plain, " ", "-"))
	}
	return all
}

func TestLinksLeadSomewhere(t *testing.T) {
	t.Parallel()
	reached := map[string]bool{}
	for _, page := range pages(t) {
		for _, m := range link.FindAllStringSubmatch(fence.ReplaceAllString(read(t, page), ""), -1) {
			if strings.Contains(m[1], "://") {
				continue
			}
			file, anchor, _ := strings.Cut(m[1], "#")
			target := page
			if file != "" {
				target = filepath.Join(filepath.Dir(page), file)
			}
			if _, err := os.Stat(target); err != nil || anchor != "" && !slices.Contains(anchors(read(t, target)), anchor) {
				t.Errorf("%s links to %s, which is not there", filepath.Base(page), m[1])
			}
			reached[target] = reached[target] || filepath.Base(page) == "README.md"
		}
	}
	for _, page := range pages(t) {
		if !reached[page] && filepath.Base(page) != "README.md" {
			t.Errorf("the README does not list %s", filepath.Base(page))
		}
	}
}

func TestExampleConfigsLoad(t *testing.T) {
	t.Parallel()
	olsdn, dir := labtest.Program(t, "olsdn"), t.TempDir()
	conf := filepath.Join(labtest.Root(t), "configs", "examples", "olsrd.conf")
	loaded := 0
	for _, page := range pages(t) {
		for _, text := range blocks(read(t, page), "yaml") {
			args := []string{"check"}
			switch {
			case strings.Contains(text, "scrape_configs:"):
				continue // Prometheus's
			case strings.Contains("\n"+text, "\nrouters:"):
				args = []string{"lab", "--check"}
			case !regexp.MustCompile(`(?m)^olsr6?:`).MatchString(text): // a part of a file
				text = "olsr: {interfaces: [wlan0]}\n" + text
			}
			file := filepath.Join(dir, "example.yaml")
			labtest.Must(t, os.WriteFile(file, []byte(strings.ReplaceAll(text, "/etc/olsrd/olsrd.conf", conf)), 0o600))
			if output, err := exec.Command(olsdn, append(args, file)...).CombinedOutput(); err != nil {
				t.Errorf("%s:\n%s%s", filepath.Base(page), text, output)
			}
			loaded++
		}
	}
	if loaded < 10 {
		t.Errorf("only %d examples were found", loaded)
	}
}
