package config

import (
	"cmp"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"unicode"

	"github.com/olsdn/olsdn/internal/textfile"
)

const (
	defaultYAML = "/etc/olsdn/olsdn.yaml"
	defaultConf = "/etc/olsrd/olsrd.conf"
)

// Load reads a file in any of the three formats.
func Load(path string) (*Config, []Warning, error) {
	return (&Command{Files: []string{path}}).Load()
}

// Load reads the files and applies the flags. Call it again to reload.
func (c *Command) Load() (*Config, []Warning, error) {
	l := &loader{cmd: c, origins: map[any]origin{}}
	cfg, err := l.load()
	if err != nil {
		return nil, nil, err
	}
	return cfg, Tidy(l.warnings), nil
}

func (l *loader) load() (*Config, error) {
	cfg := new(Config)
	drafts, err := l.readFiles(cfg)
	if err != nil {
		return nil, err
	}
	if len(drafts) == 0 && l.cmd.has("-i") {
		drafts = append(drafts, newDraft(commandLine))
	}
	if err := cmp.Or(l.checkTags(reflect.ValueOf(cfg)), l.applyProcessFlags(cfg), l.applyIPv6Flag(drafts)); err != nil {
		return nil, err
	}
	for _, d := range drafts {
		if err := l.addInstance(cfg, d); err != nil {
			return nil, err
		}
	}
	return cfg, l.checkWhole(cfg)
}

func (l *loader) applyIPv6Flag(drafts []*draft) error {
	if !l.cmd.has("-ipv6") || len(drafts) == 0 {
		return nil
	}
	if len(drafts) > 1 {
		return commandLine.Errorf("-ipv6: the config already routes both families")
	}
	drafts[0].IPv6 = true
	return nil
}

func (l *loader) addInstance(cfg *Config, d *draft) (err error) {
	slot := &cfg.OLSR
	if d.IPv6 {
		slot = &cfg.OLSR6
	}
	if *slot != nil {
		return d.pos.Errorf("IPv%s is already configured by an earlier file", ipVersionName(d.IPv6))
	}
	if err := l.applyFlags(d); err != nil {
		return err
	}
	*slot, err = l.finish(d)
	return err
}

func (l *loader) checkWhole(cfg *Config) error {
	if len(cfg.Instances()) == 0 && (l.cmd.program != "" || cfg.Controller == nil && cfg.BGP == nil || cfg.SDN != nil) {
		return Pos{File: cfg.File}.Errorf("there is nothing to route: the file has neither an olsr nor an olsr6 section")
	}
	switch sdn := cfg.SDN; {
	case sdn == nil:
		if g := cfg.Gateway; g != nil && (g.Probe != nil || g.NAT || g.Cap > 0 || g.UploadCap > 0) {
			l.warnAt(&g.Capacity, "has no effect without an sdn section")
			l.warnAt(&g.UploadCapacity, "has no effect without an sdn section")
			break
		}
		l.warnAt(&cfg.Gateway, "has no effect without an sdn section or a probe; to offer the uplink by OLSR, announce 0.0.0.0/0")
	case sdn.ControlSubnet != sdn.ControlSubnet.Masked():
		return l.blame(&sdn.ControlSubnet).errorf("not a network address; its network is %s", sdn.ControlSubnet.Masked())
	case cfg.SDNInstance() == nil:
		l.warnAt(&cfg.SDN, "has no effect: its control_subnet is of an IP version that is not routed")
	}
	if v4, v6 := cfg.OLSR, cfg.OLSR6; v4 != nil && v6 != nil {
		if v4.LockFile == v6.LockFile {
			return l.blame(&v6.LockFile, &v4.LockFile).errorf("IPv4 and IPv6 each need a file of their own")
		}
		if v4.StateFile == v6.StateFile && v4.StateFile != "" {
			return l.blame(&v6.StateFile, &v4.StateFile).errorf("IPv4 and IPv6 each need a file of their own")
		}
	}
	return cmp.Or(l.checkExternal(cfg), l.checkBGP(cfg), l.checkPublic(cfg.Gateway), l.checkProbe(cfg), l.checkPriorities(cfg),
		l.checkGateway(cfg), l.checkGatewayLists(cfg.SDN))
}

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
	return drafts, l.readConfText(drafts[len(drafts)-1], file, text)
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
