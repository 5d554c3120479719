package netmap

import "strings"

// parseWeights reads Rocketfuel's "a b weight", which has a line for each direction.
func parseWeights(d *draft, text string) error {
	number := 0
	for line := range strings.Lines(text) {
		number++
		if err := d.addWeightsLine(strings.TrimSpace(withoutComment(line)), number); err != nil {
			return err
		}
	}
	return nil
}

func (d *draft) addWeightsLine(line string, number int) error {
	if line == "" {
		return nil
	}
	words := make([]string, 0, 4)
	for word := range strings.FieldsSeq(line) {
		if words = append(words, word); len(words) > 3 {
			break
		}
	}
	if len(words) != 3 {
		return d.errorf(number, `%.60q is not a link; write "from to weight" with no space in a name, or use CSV, GML or GraphML`, line)
	}
	weight, err := d.number("weight", field{words[2], number})
	if err != nil {
		return err
	}
	return d.addEdgeAndEnds(edge{from: words[0], to: words[1], weight: weight, directed: true, line: number})
}

// withoutComment cuts a line at a word that starts with #.
func withoutComment(line string) string {
	for i := range len(line) {
		if line[i] == '#' && (i == 0 || line[i-1] == ' ' || line[i-1] == '\t') {
			return line[:i]
		}
	}
	return line
}
