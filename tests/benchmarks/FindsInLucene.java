import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import org.apache.lucene.analysis.Analyzer;
import org.apache.lucene.analysis.standard.StandardAnalyzer;
import org.apache.lucene.index.memory.MemoryIndex;
import org.apache.lucene.search.Query;
import org.apache.lucene.util.QueryBuilder;

/** Given a file of texts and one of "NUMBER words", a line each, prints t or f for each query. */
public class FindsInLucene {
    public static void main(String[] files) throws Exception {
        Analyzer analyzer = new StandardAnalyzer();
        List<MemoryIndex> indexes = Files.lines(Path.of(files[0])).map(text -> {
            MemoryIndex index = new MemoryIndex();
            index.addField("body", text, analyzer);
            return index;
        }).toList();
        for (String line : Files.readAllLines(Path.of(files[1]))) {
            String[] parts = line.split(" ", 2);
            Query query = new QueryBuilder(analyzer).createPhraseQuery("body", parts[1]);
            MemoryIndex index = indexes.get(Integer.parseInt(parts[0]));
            System.out.println(query != null && index.search(query) > 0 ? "t" : "f");
        }
    }
}
