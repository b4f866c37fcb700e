import java.io.BufferedReader;
import java.io.FileDescriptor;
import java.io.FileOutputStream;
import java.io.InputStreamReader;
import java.io.OutputStream;
import java.nio.charset.StandardCharsets;
import java.util.HashMap;
import java.util.Map;
import java.util.StringJoiner;

/** hpcsel's persistent protocol, for Java. MIT licence. */
public final class Hpcsel {
    private Hpcsel() {}

    /** One run of a simulation. An exception fails it. */
    public interface Model {
        void simulate(Run run, long seed) throws Exception;
    }

    /**
     * Answers requests until standard input ends. From here on, System.out is standard error.
     */
    public static void serve(Model model) {
        OutputStream answers = new FileOutputStream(FileDescriptor.out);
        System.setOut(System.err);
        BufferedReader requests =
                new BufferedReader(new InputStreamReader(System.in, StandardCharsets.UTF_8));
        try {
            for (String line; (line = requests.readLine()) != null; ) {
                Map<String, String> request = new Json(line).members();
                require(request.containsKey("design"));
                require(request.getOrDefault("seed", "").matches("[0-9]+"));
                Run run = new Run(new Json(request.get("design")).members());
                model.simulate(run, Long.parseLong(request.get("seed")));
                answers.write(run.answer.toString().getBytes(StandardCharsets.US_ASCII));
            }
        } catch (Throwable failure) {
            failure.printStackTrace();
            // A long trace would push the message out of the tail that hpcsel shows.
            System.err.println(failure);
            // Throwing would leave the process alive for as long as the model's threads.
            System.exit(1);
        }
    }

    /** A run's design parameters and outputs. */
    public static final class Run {
        private final Map<String, String> design;
        private final StringJoiner answer = new StringJoiner(", ", "{", "}\n");

        private Run(Map<String, String> design) {
            this.design = design;
        }

        public double number(String name) {
            return Double.parseDouble(typed(name, "-0123456789IN", "a number"));
        }

        public String text(String name) {
            return new Json(typed(name, "\"", "text")).string();
        }

        public boolean flag(String name) {
            return typed(name, "tf", "true or false").equals("true");
        }

        /** Any parameter as JSON text, which is the way to read a list, an object or null. */
        public String json(String name) {
            if (!design.containsKey(name)) {
                throw new IllegalArgumentException("the design has no parameter \"" + name + "\"");
            }
            return design.get(name);
        }

        public void output(String name, double value) {
            StringBuilder member = new StringBuilder("\"");
            for (char letter : name.toCharArray()) {
                if (letter < ' ' || letter > '~' || letter == '"' || letter == '\\') {
                    member.append("\\u").append(Integer.toHexString(0x10000 | letter), 1, 5);
                } else {
                    member.append(letter);
                }
            }
            // Java's own form is exact, knows no locale, and spells NaN and Infinity as we need.
            answer.add(member.append("\": ").append(value));
        }

        /** A value's first character tells its type. */
        private String typed(String name, String starts, String type) {
            String value = json(name);
            if (starts.indexOf(value.charAt(0)) < 0) {
                throw new IllegalArgumentException(
                        "parameter \"" + name + "\" is " + value + ", not " + type);
            }
            return value;
        }
    }

    private static void require(boolean condition) {
        if (!condition) {
            throw new IllegalArgumentException(
                    "the request is not a line of JSON with a design and a seed");
        }
    }

    private static final class Json {
        private final String source;
        private int at;

        Json(String source) {
            this.source = source;
        }

        /** An object's values, each still as JSON text. */
        Map<String, String> members() {
            Map<String, String> members = new HashMap<>();
            require(take('{'));
            while (!take('}')) {
                require(members.isEmpty() || take(','));
                String name = string();
                require(take(':'));
                members.put(name, value());
            }
            return members;
        }

        String string() {
            require(take('"'));
            StringBuilder text = new StringBuilder();
            for (char letter; (letter = next()) != '"'; ) {
                text.append(letter == '\\' ? escaped() : letter);
            }
            return text.toString();
        }

        private char escaped() {
            int kind = "\"\\/bfnrtu".indexOf(next());
            require(kind >= 0);
            if (kind < 8) {
                return "\"\\/\b\f\n\r\t".charAt(kind);
            }
            return (char) Integer.parseInt("" + next() + next() + next() + next(), 16);
        }

        private String value() {
            int start = at;
            for (int depth = 0; depth > 0 || (peek() != ',' && peek() != '}'); ) {
                if (peek() == '"') {
                    string();
                } else {
                    char letter = next();
                    depth += letter == '{' || letter == '[' ? 1 : 0;
                    depth -= letter == '}' || letter == ']' ? 1 : 0;
                }
            }
            String value = source.substring(start, at).trim();
            require(!value.isEmpty());
            return value;
        }

        private boolean take(char wanted) {
            while (peek() <= ' ') {
                at++;
            }
            return peek() == wanted && next() == wanted;
        }

        private char peek() {
            require(at < source.length());
            return source.charAt(at);
        }

        private char next() {
            char letter = peek();
            at++;
            return letter;
        }
    }
}
