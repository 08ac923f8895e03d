package config

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"unicode"

	"github.com/olsdn/olsdn/internal/textfile"
)

const (
	defaultYAML = "/etc/olsdn/olsdn.yaml"
	defaultConf = "/etc/olsrd/olsrd.conf"
)

// defaultFile returns the file to read without -f, and whether it is there.
func (c *Command) defaultFile() (string, bool) {
	candidates := []string{defaultYAML, defaultConf}
	if strings.HasPrefix(c.program, "olsrd") {
		candidates = candidates[1:]
	}
	for _, file := range candidates {
		if _, err := os.Stat(file); !errors.Is(err, fs.ErrNotExist) {
			return file, true
		}
	}
	return candidates[0], false
}

func (l *loader) readFiles(cfg *Config) ([]*draft, error) {
	files := l.cmd.Files
	if len(files) == 0 {
		var found bool
		if cfg.File, found = l.cmd.defaultFile(); found {
			files = []string{cfg.File}
		} else if !l.cmd.has("-i") {
			return nil, Pos{File: cfg.File}.Errorf("no such file; name another with -f, or interfaces with -i")
		}
	}
	var drafts []*draft
	for _, file := range files {
		cfg.File = file
		text, err := l.readText(file)
		if err != nil {
			return nil, err
		}
		if detectFormat(file, text) != formatYAML {
			drafts, err = l.readOlsrd(drafts, file, text)
		} else if len(files) == 1 {
			drafts, err = l.readYAML(cfg, file, text)
		} else {
			err = Pos{File: file}.Errorf("a YAML file must be the only -f; it can import the others")
		}
		if err != nil {
			return nil, err
		}
	}
	return drafts, nil
}

// readOlsrd reads olsrd.conf or UCI. An olsrd.conf goes on with the last draft.
func (l *loader) readOlsrd(drafts []*draft, file, text string) ([]*draft, error) {
	if detectFormat(file, text) == formatUCI {
		more, err := l.readUCI(file, text)
		return append(drafts, more...), err
	}
	if len(drafts) == 0 {
		drafts = append(drafts, newDraft(Pos{File: file}))
	}
	last := drafts[len(drafts)-1]
	// olsrd turns its list round after each file, and the order decides the main address.
	slices.Reverse(last.interfaces)
	return drafts, l.readConfText(last, file, text)
}

func (l *loader) readConfText(d *draft, file, text string) error {
	tokens, err := lex(text, Pos{file, 1})
	if err != nil {
		return err
	}
	settings, err := l.readConf(d, file, tokens)
	// A file that a full disk has emptied must not take the router off the mesh on a reload.
	if err == nil && settings == 0 && !l.cmd.has("-i") && len(l.cmd.Files) < 2 {
		return Pos{File: file}.Errorf("the file holds no setting of YAML, olsrd.conf or UCI")
	}
	return err
}

func (l *loader) readText(file string) (string, error) {
	text, guessed, err := textfile.ReadGuessing(file, maxFileSize)
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		err = &fs.PathError{Op: "cannot read", Path: file, Err: pathErr.Err}
	}
	// A config that was copied from a web page has no-break spaces.
	text = strings.ReplaceAll(text, "\u00a0", " ")
	if guessed {
		l.warnOfGuesses(file, text)
	}
	return text, err
}

// warnOfGuesses names the first line where a wrong code page would matter.
func (l *loader) warnOfGuesses(file, text string) {
	for i, line := range strings.Split(text, "\n") {
		setting, _, _ := strings.Cut(line, "#")
		if strings.ContainsFunc(setting, func(r rune) bool { return r > unicode.MaxASCII }) {
			l.warnf(Pos{file, i + 1}, "the file is not UTF-8, so this line is read as Latin-1; save it as UTF-8 if that is wrong")
			return
		}
	}
}

// beside resolves a path that a file names against that file's folder.
func beside(file, path string) string {
	if filepath.IsAbs(path) {
		return path
	}
	return filepath.Join(filepath.Dir(file), path)
}

type format uint8

const (
	formatConf format = iota
	formatUCI
	formatYAML
)

// detectFormat goes by the first line that is not a comment, and by the file's
// name only if that line fits no format.
func detectFormat(file, text string) format {
	for line := range strings.Lines(text) {
		line = strings.TrimSpace(line)
		if line == "" || line[0] == '#' {
			continue
		}
		word := span(line, wordChars)
		rest := strings.TrimSpace(line[len(word):])
		_, home := findKeyword(word)
		switch {
		case home != nil:
			return formatConf
		case word != "" && strings.HasPrefix(rest, ":"), word == "" && strings.ContainsAny(line[:1], `-%{"'`):
			return formatYAML
		case strings.EqualFold(word, "config") || word == "package":
			return formatUCI
		}
		break
	}
	if ext := strings.ToLower(filepath.Ext(file)); ext == ".yaml" || ext == ".yml" {
		return formatYAML
	}
	return formatConf
}
