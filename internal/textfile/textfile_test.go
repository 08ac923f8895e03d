package textfile

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"unicode/utf8"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestDecode(t *testing.T) {
	const want = "aö\nb\n"
	for name, data := range map[string]string{
		"clean":           want,
		"BOM":             "\xef\xbb\xbf" + want,
		"BOM in mid-file": "aö\n\xef\xbb\xbfb\n",
		"CRLF":            "aö\r\nb\r\n",
		"CRCRLF":          "aö\r\r\nb\r\r\n",
		"CR":              "aö\rb\r",
		"no last newline": "aö\nb",
		"Ctrl-Z":          want + "\x1a",
		"Latin-1":         "a\xf6\nb\n",
		"UTF-16LE":        "\xff\xfea\x00\xf6\x00\r\x00\n\x00b\x00",
		"UTF-16BE":        "\xfe\xff\x00a\x00\xf6\x00\n\x00b",
		"UTF-16, no mark": "a\x00\xf6\x00\n\x00b\x00",
	} {
		if got, err := Decode([]byte(data)); got != want || err != nil {
			t.Errorf("%s: got %q, %v", name, got, err)
		}
	}
	if got, _ := Decode([]byte("# \xfc\nö\n")); got != "# ü\nö\n" {
		t.Errorf("Latin-1 beside UTF-8: got %q", got)
	}
	if got, _ := Decode([]byte("\x80\x93\x9f")); got != "€“Ÿ\n" {
		t.Errorf("Windows-1252: got %q", got)
	}
	for data, want := range map[string]string{"ab\ncd\x00": "line 2", "\xff\xfea": "UTF-16"} {
		if _, err := Decode([]byte(data)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want an error with %q", data, err, want)
		}
	}
}

func TestReadIsBounded(t *testing.T) {
	path := filepath.Join(t.TempDir(), "f")
	must(t, os.WriteFile(path, []byte("123\n"), 0o600))
	if _, err := Read(path, 4); err != nil {
		t.Errorf("at the limit: %v", err)
	}
	if _, err := Read(path, 3); !errors.Is(err, ErrTooLarge) {
		t.Errorf("past the limit: %v", err)
	}
	must(t, syscall.Mkfifo(path+".fifo", 0o600))
	if text, err := Read(path+".fifo", 4); text != "" || err != nil {
		t.Errorf("a FIFO with no writer: %q, %v", text, err)
	}
}

func TestWriteIfChanged(t *testing.T) {
	dir := t.TempDir()
	link, target := filepath.Join(dir, "link"), filepath.Join(dir, "target")
	must(t, os.Symlink("target", link))
	for i, step := range []struct {
		data    string
		changed bool
	}{{"one", true}, {"one", false}, {"two", true}, {"", true}, {"", false}} {
		// Only the first mode may count.
		changed, err := WriteIfChanged(link, []byte(step.data), os.FileMode(0o640+i))
		must(t, err)
		if got, _ := os.ReadFile(target); changed != step.changed || string(got) != step.data {
			t.Errorf("step %d: changed %v, content %q", i, changed, got)
		}
	}
	if info, err := os.Stat(target); err != nil || info.Mode() != 0o640 {
		t.Errorf("the mode changed: %v, %v", info.Mode(), err)
	}
	if entries, _ := os.ReadDir(dir); len(entries) != 2 || entries[0].Type() != os.ModeSymlink {
		t.Errorf("want the link and its target, got %v", entries)
	}
}

func TestWriteKeepsASpecialFile(t *testing.T) {
	fifo := filepath.Join(t.TempDir(), "fifo")
	must(t, syscall.Mkfifo(fifo, 0o600))
	if _, err := WriteIfChanged(fifo, []byte("x"), 0o600); err == nil {
		t.Error("writing to a FIFO with no reader succeeded")
	}
	if info, err := os.Stat(fifo); err != nil || info.Mode().Type() != os.ModeNamedPipe {
		t.Errorf("the FIFO was replaced: %v", err)
	}
}

func FuzzDecode(f *testing.F) {
	f.Add([]byte("\xff\xfea\x00\r\x00"))
	f.Add([]byte("a\xf6\r\n"))
	f.Fuzz(func(t *testing.T, data []byte) {
		text, err := Decode(data)
		if err == nil && (!utf8.ValidString(text) || strings.ContainsAny(text, "\r\x00\ufeff")) {
			t.Errorf("not clean: %q", text)
		}
	})
}
