package radio

import (
	"errors"
	"fmt"
	"io/fs"
	"net/netip"
	"os"
	"strconv"
	"strings"
	"time"

	"github.com/olsdn/olsdn/internal/textfile"
)

const (
	maxFileSize = 64 << 10
	// fileLife keeps the last words of a script that has died from standing for ever.
	fileLife   = time.Minute
	fileHeader = "version 1"
	maxMbit    = 100_000
)

// File is the path of readings that another program keeps up to date, as for
// a radio at the far end of a cable. A file that is not there has none.
type File string

// Read implements Source.
func (f File) Read() ([]Link, error) {
	info, err := os.Stat(string(f))
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil, nil
	case err != nil:
		return nil, err
	case !info.Mode().IsRegular():
		return nil, fmt.Errorf("%s is not a plain file", f)
	case time.Since(info.ModTime()) > fileLife:
		return nil, fmt.Errorf("%s has not been written for a minute", f)
	}
	text, err := textfile.Read(string(f), maxFileSize)
	if err != nil {
		return nil, err
	}
	links, err := parse(text)
	if err != nil {
		return nil, fmt.Errorf("%s:%w", f, err)
	}
	return links, nil
}

// parse returns an error that begins with the line's number.
func parse(text string) (links []Link, err error) {
	begun := false
	for i, line := range strings.Split(text, "\n") {
		line, _, _ = strings.Cut(line, "#")
		switch words := strings.Fields(line); {
		case len(words) == 0:
		case begun:
			link, err := parseLink(words)
			if err != nil {
				return nil, fmt.Errorf("%d: %w", i+1, err)
			}
			links = append(links, link)
		case strings.EqualFold(strings.Join(words, " "), fileHeader):
			begun = true
		default:
			return nil, fmt.Errorf("%d: the first line must be %q", i+1, fileHeader)
		}
	}
	return links, nil
}

func parseLink(words []string) (Link, error) {
	if len(words) != 4 {
		return Link{}, errors.New("want a neighbour, a rate in Mbit/s, a delivery ratio and a busy share, such as \"10.0.0.2 57.8 0.9 0.27\"")
	}
	neighbor, err := netip.ParseAddr(words[0])
	if err != nil || neighbor.Zone() != "" {
		return Link{}, fmt.Errorf("%.50q is not a neighbour's main address", words[0])
	}
	var values [3]float64
	for i, column := range []struct {
		name     string
		from, to float64
	}{{"rate in Mbit/s", 0.001, maxMbit}, {"delivery ratio", 0, 1}, {"busy share", 0, 1}} {
		values[i], err = strconv.ParseFloat(words[1+i], 64)
		if inRange := values[i] >= column.from && values[i] <= column.to; err != nil || !inRange {
			return Link{}, fmt.Errorf("%.50q is not a %s, from %v to %v", words[1+i], column.name, column.from, column.to)
		}
	}
	return Link{Neighbor: neighbor, Rate: uint64(values[0]*1e6 + 0.5), Delivery: values[1], Busy: values[2]}, nil
}
